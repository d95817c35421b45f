"""Writing the results of chunks into whole arrays, as the chunks finish."""

import threading
from collections.abc import Iterable
from typing import Any

from array_api_compat import is_writeable_array

from gpucop._core.arrays import (
    Array,
    device_of,
    is_on_host,
    namespace_of,
    place_like,
    to_host,
    using_device_of,
)


class Collector:
    """Gathers arrays, or tuples of them, that have one leading entry for each item of a chunk.

    The whole is allocated where the first piece lives. Joining a list of pieces at the end would
    hold the result twice. JAX's arrays cannot be written, so their whole is gathered on the host.
    """

    def __init__(self, count: int) -> None:
        self._whole: Any = None
        self._count = count
        self._immutable_piece: Any = None
        self._lock = threading.Lock()

    def store(self, chunk: slice, piece: Any) -> None:
        """Keep one chunk's result. Any thread may call this."""
        if piece is None or chunk.stop - chunk.start == self._count:
            self._whole = piece
            return
        with self._lock:
            if self._whole is None:
                self._whole = self._allocate(piece)
                if not all(map(_is_writable, _arrays_of(piece))):
                    self._immutable_piece = piece
        for target, part in zip(_arrays_of(self._whole), _arrays_of(piece), strict=True):
            with using_device_of(part):
                target[chunk, ...] = part if _is_writable(part) else to_host(part)

    def result(self) -> Any:
        """Return the gathered result, on the device that the pieces came from."""
        if self._immutable_piece is None:
            return self._whole
        placed = map(place_like, _arrays_of(self._whole), _arrays_of(self._immutable_piece))
        return _like(self._whole, placed) if isinstance(self._whole, tuple) else next(placed)

    def _allocate(self, piece: Any) -> Any:
        if isinstance(piece, tuple):
            return _like(piece, map(self._allocate, piece))
        piece = piece if _is_writable(piece) else to_host(piece)
        xp, shape = namespace_of(piece), (self._count, *piece.shape[1:])
        with using_device_of(piece):
            return xp.empty(shape, dtype=piece.dtype, device=device_of(piece))


def _arrays_of(result: Any) -> tuple[Array, ...]:
    return result if isinstance(result, tuple) else (result,)


def _like(record: Any, arrays: Iterable[Array]) -> Any:
    """Put arrays into a tuple of the same type as `record`, which may be a named tuple."""
    return getattr(record, "_make", tuple)(arrays)


def _is_writable(array: Array) -> bool:
    return is_on_host(array) or is_writeable_array(array)
