"""Writing the results of chunks into whole arrays, as the chunks finish."""

import threading
from typing import Any

from gpucop._core.arrays import Array, device_of, namespace_of, using_device_of


class Collector:
    """Gathers arrays, or tuples of them, that have one leading entry for each item of a chunk.

    The whole is allocated where the first piece lives. Joining a list of pieces at the end would
    hold the result twice.
    """

    def __init__(self, count: int) -> None:
        self.whole: Any = None
        self._count = count
        self._lock = threading.Lock()

    def store(self, chunk: slice, piece: Any) -> None:
        """Keep one chunk's result. Any thread may call this."""
        if piece is None or chunk.stop - chunk.start == self._count:
            self.whole = piece
            return
        with self._lock:
            if self.whole is None:
                self.whole = self._allocate(piece)
        for target, part in zip(_arrays_of(self.whole), _arrays_of(piece), strict=True):
            with using_device_of(part):
                target[chunk, ...] = part

    def _allocate(self, piece: Any) -> Any:
        if isinstance(piece, tuple):
            # A named tuple keeps its type.
            return getattr(piece, "_make", tuple)(map(self._allocate, piece))
        xp, shape = namespace_of(piece), (self._count, *piece.shape[1:])
        with using_device_of(piece):
            return xp.empty(shape, dtype=piece.dtype, device=device_of(piece))


def _arrays_of(result: Any) -> tuple[Array, ...]:
    return result if isinstance(result, tuple) else (result,)
