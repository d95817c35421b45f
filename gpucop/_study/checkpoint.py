"""A folder of finished chunks. docs/studies.md specifies the format."""

import contextlib
import io
import json
import os
import time
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpucop._core.files import create_exclusively, write_atomically
from gpucop._core.messages import warn
from gpucop._study.chunks import Chunk, Outputs

FORMAT = 1
_MANIFEST = "study.json"
_CELLS = "cells"
_HEADER = "chunk.json"
_PAUSES_FOR_A_WRITER = (0.01, 0.1, 0.4, 1.5)


@dataclass(frozen=True)
class Manifest:
    name: str
    chunk_size: int
    key: int
    seed: int | None
    """The integer that gave the key, if one did."""


class Checkpoint:
    def __init__(self, folder: Any) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise TypeError(f"checkpoint must be the path of a folder; got {folder!r}.")
        # Absolute, since an experiment may change the working directory.
        self._folder = Path(folder).expanduser().absolute()
        if os.path.isfile(self._folder):  # noqa: PTH113 (it never raises)
            raise ValueError(f"checkpoint must name a folder, and {self._folder} is a file.")

    def __str__(self) -> str:
        return f"the checkpoint {self._folder}"

    def open(self, wanted: Manifest, adopt_seed: bool) -> Manifest:
        """Start the folder for this study, and check that it belongs to it.

        Of several runs that start together, one writes the manifest, and all then read that one.
        """
        path = self._folder / _MANIFEST
        # In this order, since a rival writes its manifest before its cells.
        with self._explained("read", "Name a folder that you may read."):
            has_cells, has_manifest = (self._folder / _CELLS).exists(), path.exists()
        if not has_manifest:
            if has_cells:
                raise self._refusal(
                    f"has a folder {_CELLS!r} but no {_MANIFEST}. Restore that file"
                )
            fields = {"format": FORMAT, **vars(wanted), "key": f"{wanted.key:016x}"}
            with self._explained("write to", "Name a folder that you may write to."):
                create_exclusively(path, json.dumps(fields, indent=2).encode())
        stored = self._stored_manifest()
        for field in ("name", "chunk_size"):
            if (old := getattr(stored, field)) != (new := getattr(wanted, field)):
                raise self._refusal(
                    f"was written with {field}={old!r}, and this study has {field}={new!r}. If it "
                    f"is the same study, pass {field}={old!r}"
                )
        if stored.key != wanted.key and not adopt_seed:
            seed = "" if stored.seed is None else f" (rng={stored.seed})"
            raise self._refusal(f"was written with another seed{seed}. Pass rng=None to adopt it")
        return stored

    def _stored_manifest(self) -> Manifest:
        try:
            fields = json.loads(self._read(self._folder / _MANIFEST))
            if (version := fields["format"]) == FORMAT:
                key = int(fields["key"], 16)
                return Manifest(fields["name"], fields["chunk_size"], key, fields["seed"])
        except (ValueError, KeyError, TypeError) as error:
            raise self._refusal(f"has a damaged {_MANIFEST}. Restore that file") from error
        raise self._refusal(
            f"is in format {version!r}, and this version of gpucop reads format {FORMAT}. "
            "Upgrade gpucop"
        )

    def _refusal(self, problem: str) -> ValueError:
        return ValueError(f"The checkpoint {self._folder} {problem}; or else name another folder.")

    @contextlib.contextmanager
    def _explained(self, action: str, remedy: str) -> Iterator[None]:
        """Reword an error of the file system, which would name a hidden temporary file."""
        try:
            yield
        except OSError as error:
            message = f"Could not {action} {self}: {error.strerror or error}. {remedy}"
            raise OSError(error.errno, message) from error

    def _read(self, path: Path) -> bytes:
        """Read a file, and wait if it is new and empty, as it can be on a system without hard
        links.
        """
        with self._explained(f"read {path.name} in", "Fix the cause, and run the study again."):
            for pause in _PAUSES_FOR_A_WRITER:
                if content := path.read_bytes():
                    return content
                if time.time() - path.stat().st_mtime < sum(_PAUSES_FOR_A_WRITER):
                    time.sleep(pause)
            return path.read_bytes()

    def written_at(self, chunk: Chunk) -> int:
        return self._path(chunk).stat().st_mtime_ns

    def _path(self, chunk: Chunk) -> Path:
        return self._folder / _CELLS / chunk.cell.digest / f"{chunk.number:06d}.npz"

    def load(self, chunk: Chunk) -> Outputs | None:
        """Load a chunk. Return None if it is missing, or with a warning, if it is damaged."""
        path = self._path(chunk)
        try:
            content = self._read(path)
        except FileNotFoundError:
            return None
        try:
            return _decode(chunk, content)
        # Damage can surface as almost any error of zipfile, zlib, json or NumPy.
        except Exception as error:
            warn(
                f"{path}, which holds {chunk}, is damaged ({error}) and will be computed again.",
                RuntimeWarning,
            )
            return None

    def save(self, chunk: Chunk, outputs: Outputs) -> Outputs | None:
        """Store a chunk. If another run has just done so, that one stays, and is returned."""
        path, content = self._path(chunk), _encode(chunk, outputs)
        with self._explained(
            f"write {chunk} to",
            "The chunks written so far are kept: fix the cause, and run it again to resume.",
        ):
            if create_exclusively(path, content):
                return None
            with contextlib.suppress(Exception):
                return _decode(chunk, self._read(path))
            # What stands there is damaged.
            write_atomically(path, content)
        return None


def _address(chunk: Chunk) -> dict[str, Any]:
    return {"key": f"{chunk.key:016x}", "cell": chunk.cell.identity, "chunk": chunk.number}


def _encode(chunk: Chunk, outputs: Outputs) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        header = {"format": FORMAT, **_address(chunk), "outputs": list(outputs)}
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header))
        for position, values in enumerate(outputs.values()):
            array = io.BytesIO()
            np.save(array, values, allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(f"{position}.npy"), array.getbuffer())
    return content.getvalue()


def _decode(chunk: Chunk, content: bytes) -> Outputs:
    # Members are read whole, so that their checksums are verified.
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        header = json.loads(archive.read(_HEADER))
        outputs = {
            name: np.load(io.BytesIO(archive.read(f"{position}.npy")), allow_pickle=False)
            for position, name in enumerate(header["outputs"])
        }
    if any(header[field] != value for field, value in _address(chunk).items()):
        raise ValueError("it belongs to another chunk or study")
    if any(len(values) != chunk.size for values in outputs.values()):
        raise ValueError("it has the wrong number of repetitions")
    return outputs
