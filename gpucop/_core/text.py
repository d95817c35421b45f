"""Explaining why a file's numbers were read as text, and how to read it again."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gpucop._core.dates import looks_like_date

_SEPARATORS = (";", "\t", "|", ",")
_DECIMAL_COMMA = re.compile(r"[+-]?(\d*|\d{1,3}([. '\xa0]\d{3})+),\d+([eE][+-]?\d+)?")
_THOUSANDS = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<mark>[, '’\xa0\u202f])\d{3}((?P=mark)\d{3})*(\.\d+)?"
)
_WITH_UNIT = re.compile(r"[+-]?\s*([$€£¥]\s*[+-]?[\d.,]+|[\d.,]*\d\s*[%$€£¥])")
_NEGATIVE = re.compile(r"\([\d.,]+\)|[−–][\d.,]+|[\d.,]+-")
_MARKS_A_GAP = re.compile(r"#.*|n[./]?a\.?|null|none|missing|\?|\.+", re.IGNORECASE)
# A title and a line of units lie within this many rows.
_HEADING_ROWS = 5
CLASSES = (
    "Do not code three or more unordered classes as integers, since the result would depend on the "
    "coding. To compare such classes, use a k-sample test, such as scipy.stats.kruskal"
)


@dataclass(frozen=True)
class Reader:
    """How the library that made a frame spells the options for reading a file."""

    separator: str = "the separator {!r}"
    decimal_comma: str = "a decimal comma"
    thousands: str = "Remove the separator {!r}, and convert the column"
    missing: str = "{!r} as a missing value"
    skip_title: str = "those rows skipped"
    skip_units: str = "that row skipped"
    replace: str = "Remove {!r}, and convert the column"
    convert: str = "Convert it to floats"
    dates: str = "Drop it"


ANY_READER = Reader()
PANDAS = Reader(
    separator="sep={!r}",
    decimal_comma="decimal=','",
    thousands="Read the file with thousands={!r}",
    missing="na_values=[{!r}]",
    skip_title="skiprows= set to the number of lines above the header",
    skip_units="skiprows=[1]",
    replace="Use .str.replace({!r}, '').astype(float)",
    convert="Convert it with pandas.to_numeric",
    dates="Drop it, or make it the index: read the file with index_col= and parse_dates=True",
)
POLARS = Reader(
    separator="separator={!r}",
    decimal_comma="decimal_comma=True",
    thousands="Use .str.replace_all({!r}, '').cast(float)",
    missing="null_values=[{!r}]",
    skip_title="skip_rows= set to the number of lines above the header",
    skip_units="skip_rows_after_header=1",
    replace="Use .str.replace({!r}, '', literal=True).cast(float)",
    convert="Convert it with .str.strip_chars().cast(float)",
    dates="Drop it; rolling and the change point tests take dates as index=",
)


def separator_advice(names: Sequence[Any], reader: Reader) -> str:
    """Advise on a header that was not split into columns, or return "" if these `names` were."""
    for name in map(str, names):
        for separator in _SEPARATORS:
            if separator in name:
                option = reader.separator.format(separator)
                return f" Its header {_quoted(name)} was not split: read the file with {option}."
    return ""


def column_to_quote(columns: Sequence[Sequence[Any]]) -> int:
    """The first column with text that is no number, or else the first with any text."""
    texts = [[entry for entry in column if isinstance(entry, str)] for column in columns]
    faults = [(not all(map(_is_number, column)), bool(column)) for column in texts]
    return faults.index(max(faults))


def describe_text(entries: Sequence[Any], reader: Reader) -> str:
    """The first entry of a column that is no number, its row, and the likely remedy."""
    texts = {row: str(entry) for row, entry in enumerate(entries) if isinstance(entry, str)}
    wrong = {row: text for row, text in texts.items() if not _is_number(text)}
    if not texts:
        return "text. Drop it, or convert it."
    row, text = next(iter((wrong or texts).items()))
    has_numbers = len(wrong) < len(texts) or any(
        isinstance(entry, int | float) and entry == entry for entry in entries
    )
    remedy = _remedy(wrong, has_numbers, reader) if wrong else reader.convert
    return f"text, first {_quoted(text)} in row {row} (counting from 0). {remedy}."


def _remedy(wrong: dict[int, str], has_numbers: bool, reader: Reader) -> str:
    """`wrong` has the entries that are no numbers, by their rows."""
    texts = [text.strip() for text in wrong.values()]
    first = texts[0]
    if looks_like_date(first):
        return f"These look like dates. {reader.dates}"
    if _WITH_UNIT.fullmatch(first):
        return reader.replace.format(re.sub(r"[\d.,+\s-]", "", first))
    if _NEGATIVE.fullmatch(first):
        return "That looks like a negative number: write it with a plain leading minus sign"
    # Only the whole column tells whether 1,234 is a thousand or about one.
    numbers = [text for text in texts if _DECIMAL_COMMA.fullmatch(text)]
    if (match := _THOUSANDS.fullmatch(first)) and all(map(_THOUSANDS.fullmatch, numbers)):
        advice = reader.thousands.format(match["mark"])
        is_ambiguous = len(numbers) == len(texts)
        return advice + (f", or with {reader.decimal_comma} for a fraction" if is_ambiguous else "")
    if _DECIMAL_COMMA.fullmatch(first):
        return f"That looks like a decimal comma: read the file with {reader.decimal_comma}"
    for separator in _SEPARATORS:
        if separator in first and _is_number(first.rpartition(separator)[2]):
            option = reader.separator.format(separator)
            return f"The line was not split into columns: read the file with {option}"
    if not has_numbers:
        advice = "Drop the column, or make it an ordered categorical if its labels have an order"
        return f"{advice}. {CLASSES}"
    missing = f"read the file with {reader.missing.format(next(iter(wrong.values())))}"
    is_marker = bool(_MARKS_A_GAP.fullmatch(first)) or texts.count(first) > 1
    if max(wrong) < _HEADING_ROWS and not is_marker:
        return (
            f"If that is a row of units, read the file with {reader.skip_units}; if a title "
            f"stands above the header, with {reader.skip_title}; if it marks a gap, {missing}"
        )
    return f"If that marks a gap, {missing}; if it belongs to a note or a total, drop that row"


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _quoted(text: str) -> str:
    return repr(text if len(text) <= 40 else f"{text[:37]}...")
