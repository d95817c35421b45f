"""Writing a file so that no reader, on any machine, sees a part of it."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path


def write_atomically(path: Path, content: bytes) -> None:
    with _written_beside(path, content) as partial:
        partial.replace(path)


def create_exclusively(path: Path, content: bytes) -> bool:
    """Write the file unless it exists, and say whether it did. Of many rivals, one succeeds."""
    with _written_beside(path, content) as partial:
        try:
            os.link(partial, path)
        except FileExistsError:
            return False
        except OSError:
            # Some file systems have no hard links. There, the file is empty for a moment.
            try:
                path.touch(exist_ok=False)
            except FileExistsError:
                return False
            partial.replace(path)
    return True


@contextlib.contextmanager
def _written_beside(path: Path, content: bytes) -> Iterator[Path]:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        yield partial
    finally:
        with contextlib.suppress(OSError):
            partial.unlink(missing_ok=True)
