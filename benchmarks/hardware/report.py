"""Writing the rows of all sections as Markdown."""

from collections.abc import Iterator

from benchmarks.hardware.rows import FAILED, OK, SKIPPED, TOLERANCE, Row
from benchmarks.hardware.sections import MACHINE, PARITY, SECTIONS, SPEED

_PARITY = (
    "Each difference is the largest between the GPU's and the CPU's arrays, relative to the "
    f"largest value. A function is wrong above {TOLERANCE:g}. Each kernel has a limit of its own."
)
_SPEED = (
    "Each job starts from data on the host, so the copies count. Its time is that of a second run, "
    "and the CPU uses all its threads. Both of the GPU's results are compared with the CPU's."
)


def is_passed(rows: list[Row]) -> bool:
    return bool(rows) and all(row.verdict in (OK, SKIPPED) for row in rows)


def markdown(found: dict[str, list[Row]], quick: bool, is_emulated: bool) -> str:
    failed = [SECTIONS[name].title for name, rows in found.items() if not is_passed(rows)]
    outcome = f"**These sections FAILED:** {'; '.join(failed)}." if failed else "All checks passed."
    blocks = ["# gpucop on a GPU", outcome]
    if is_emulated:
        blocks.append("**This ran on an emulator, so its times say nothing about a GPU.**")
    elif quick:
        blocks.append(
            "**This was a quick run, whose jobs are too small for their times to count.**"
        )
    blocks += ["\n".join(_facts(found[name])) for name in MACHINE]
    for heading, text, sections in (("Parity", _PARITY, PARITY), ("Speed", _SPEED, SPEED)):
        names = [name for name in sections if name in found]
        blocks += [f"## {heading}", text] if names else []
        for name in names:
            blocks += [f"### {sections[name].title}", "\n".join(_table(name, found[name]))]
    return "\n\n".join(blocks) + "\n"


def _facts(rows: list[Row]) -> Iterator[str]:
    return (f"- {row.name}: {row.cells[0]}" for row in rows)


def _table(name: str, rows: list[Row]) -> Iterator[str]:
    columns = SECTIONS[name].columns
    yield _line("Job", *columns, "Result")
    yield _line(*["---"] * (len(columns) + 2))
    for row in rows:
        if row.verdict in (FAILED, SKIPPED):
            yield _line(row.name, *[""] * len(columns), f"{row.verdict}: {row.cells[0]}")
        else:
            yield _line(f"`{row.name}`", *row.cells, row.verdict)


def _line(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"
