"""A folder of finished chunks. docs/studies.md specifies the format."""

import contextlib
import io
import json
import os
import uuid
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpucop._core.messages import warn
from gpucop._study.chunks import Chunk, Outputs

FORMAT = 1
_MANIFEST = "study.json"
_CELLS = "cells"
_HEADER = "chunk.json"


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
        if self._folder.exists() and not self._folder.is_dir():
            raise ValueError(f"checkpoint must name a folder, and {self._folder} is a file.")

    def open(self, wanted: Manifest, adopt_seed: bool) -> Manifest:
        """Start the folder for this study, or check that it belongs to it."""
        stored = self._stored_manifest()
        if stored is None:
            fields = {"format": FORMAT, **vars(wanted), "key": f"{wanted.key:016x}"}
            _write_atomically(self._folder / _MANIFEST, json.dumps(fields, indent=2).encode())
            return wanted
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

    def _stored_manifest(self) -> Manifest | None:
        path = self._folder / _MANIFEST
        if not path.exists():
            if (self._folder / _CELLS).exists():
                raise self._refusal(
                    f"has a folder {_CELLS!r} but no {_MANIFEST}. Restore that file"
                )
            return None
        try:
            fields = json.loads(path.read_bytes())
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

    def _path(self, chunk: Chunk) -> Path:
        return self._folder / _CELLS / chunk.cell.digest / f"{chunk.number:06d}.npz"

    def load(self, chunk: Chunk) -> Outputs | None:
        """None for a chunk that is missing, and with a warning, for one that is damaged."""
        path = self._path(chunk)
        try:
            content = path.read_bytes()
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

    def save(self, chunk: Chunk, outputs: Outputs) -> None:
        try:
            _write_atomically(self._path(chunk), _encode(chunk, outputs))
        except OSError as error:
            raise OSError(
                error.errno,
                f"Could not write {chunk} to {self._folder}: {error.strerror or error}. The chunks "
                "written so far are kept: mend the cause, and run the study again to resume.",
            ) from error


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


def _write_atomically(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink(missing_ok=True)
