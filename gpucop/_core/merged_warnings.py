"""One warning of each kind for a batch, although its groups of members are analysed in turn."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from gpucop._core.messages import HeldWarnings, held_warnings, warn

_NUMBER = re.compile(r"-?\d[\d,.]*(e[+-]\d+)?")
_SHARE = re.compile(r"(\d[\d,]*) of (?:the )?(\d[\d,]*)( data sets)?")
# A group is checked if it has so many members, or one in so many of all members.
_ENOUGH_MEMBERS = 8


def is_group_checked() -> bool:
    """Say whether the present group is large enough for checks that can give false alarms."""
    return (held := held_warnings.get()) is None or held.is_checked


def share_of_the_batch() -> float:
    """The share of the caller's batch that the present call works on."""
    return held.n_members / held.n_in_batch if (held := held_warnings.get()) else 1.0


class MergedWarnings:
    """Collects the warnings of a batch's groups, and emits one of each kind.

    Messages that differ only in their numbers are of one kind. The largest group comes first.
    """

    def __init__(self, n_in_batch: int) -> None:
        self._n_in_batch = n_in_batch
        self._groups: list[HeldWarnings] = []

    @contextmanager
    def of_group(self, n_members: int) -> Iterator[None]:
        """Hold the warnings of a group. An empty group is a stand-in, whose warnings are lost."""
        is_large = n_members >= min(_ENOUGH_MEMBERS, self._n_in_batch / _ENOUGH_MEMBERS)
        held = HeldWarnings(max(n_members, 1), self._n_in_batch, is_large or not self._groups)
        token = held_warnings.set(held)
        try:
            yield
        except ValueError:
            # These members get no result, or will be counted when they are analysed again.
            held.messages = [message for message in held.messages if not _SHARE.search(message[0])]
            raise
        finally:
            held_warnings.reset(token)
            self._groups += [held] if n_members else []

    def emit(self) -> None:
        kinds: dict[tuple[str, type[Warning]], list[tuple[str, HeldWarnings]]] = {}
        for group in self._groups:
            for message, category in dict.fromkeys(group.messages):
                kinds.setdefault((_NUMBER.sub("", message), category), []).append((message, group))
        for (_, category), alike in kinds.items():
            messages, groups = zip(*alike, strict=True)
            message = _with_counts_summed(messages)
            if groups[0] is not self._groups[0] and not _SHARE.search(message):
                count = sum(group.n_members for group in groups)
                message += f" This concerns {count:,} of {self._n_in_batch:,} data sets."
            warn(message, category)


def _with_counts_summed(messages: tuple[str, ...]) -> str:
    """Add up the first "k of m" of these messages. `among` has made m that of the whole batch."""
    shares = [found for message in messages if (found := _SHARE.search(message))]
    if len(shares) < 2:
        return messages[0]
    first, message = shares[0], messages[0]
    for side in (1,) if first[3] else (2, 1):
        total = sum(int(share[side].replace(",", "")) for share in shares)
        message = f"{message[: first.start(side)]}{total:,}{message[first.end(side) :]}"
    return message
