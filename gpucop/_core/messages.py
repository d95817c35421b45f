"""Warnings that point at the caller's line, and errors for a missing optional package."""

import importlib
import re
import sys
import warnings
from collections.abc import Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from types import FrameType
from typing import Any

import numpy as np

_LIBRARY_MODULES = ("gpucop.", "contextlib")
# Control characters, line breaks, and the marks that reverse the direction of what follows.
_NOT_TEXT = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def as_text(name: object) -> str:
    """Spell out the characters of a user's name or label that a terminal would obey."""
    return _NOT_TEXT.sub(lambda found: repr(found[0])[1:-1], str(name))


@dataclass
class HeldWarnings:
    """The warnings of one group of a batch's members. They wait to be merged with the others'."""

    n_members: int
    n_in_batch: int
    is_checked: bool = True
    """Whether the group is large enough for checks that look at a few members, and can err."""
    messages: list[tuple[str, type[Warning]]] = field(default_factory=list)


held_warnings: ContextVar[HeldWarnings | None] = ContextVar("gpucop_held_warnings", default=None)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    if held := held_warnings.get():
        held.messages.append((message, category))
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and str(frame.f_globals.get("__name__")).startswith(_LIBRARY_MODULES):
        frame, level = frame.f_back, level + 1
    warnings.warn(as_text(message), category, stacklevel=level)


def import_optional(module: str, purpose: str, requirement: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}. Install it with: pip install {requirement}"
        ) from error


def listing(items: Sequence[object], most: int = 8) -> str:
    """A comma-separated list, cut short where it would flood a message."""
    shown = ", ".join(map(as_text, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def among(flags: Any, word: str = "in") -> str:
    """Return words such as " in 3 of 10 data sets", or an empty string for one data set."""
    size = int(np.size(flags))
    if held := held_warnings.get():
        size = size * held.n_in_batch // held.n_members
    return f" {word} {np.sum(flags):,} of {size:,} data sets" if size > 1 else ""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
