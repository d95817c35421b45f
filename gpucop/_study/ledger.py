"""The chunks of a study that are done, in memory and in the checkpoint."""

from collections.abc import Iterator

import numpy as np

from gpucop._core.limits import check_memory_fits, fits_memory
from gpucop._core.messages import warn
from gpucop._study.checkpoint import Checkpoint, Manifest
from gpucop._study.chunks import Chunk, Outputs, describe_difference, layout
from gpucop._study.grid import Cell


class Ledger:
    def __init__(
        self, cells: list[Cell], chunks_each: int, manifest: Manifest, folder: Checkpoint | None
    ) -> None:
        self._cells, self._chunks_each = cells, chunks_each
        self._manifest, self._folder = manifest, folder
        self._done: dict[str, dict[int, Outputs]] = {cell.identity: {} for cell in cells}
        # Of the cells that have a chunk: their number, and their size once they are whole.
        self._begun_cells = self._begun_bytes = self._largest_cell = self._held_bytes = 0
        self._has_warned_of_a_rival = False
        self._stored: list[Chunk] = []
        # All stored chunks come first, so that no new one of another layout is written among them.
        if folder:
            for chunk in self._missing_in(cells, range(chunks_each)):
                if outputs := folder.load(chunk):
                    self._check_layout(chunk, outputs)
                    self._record(chunk, outputs)
                    self._stored.append(chunk)
        self.n_reused = len(self._stored)
        self.n_missing = len(cells) * chunks_each - self.n_reused

    def missing(self) -> Iterator[Chunk]:
        """Yield the missing chunks cell by cell.

        If the outputs may not fit in memory, each cell's first chunk comes first, to show its size.
        """
        scouts: set[str] = set()
        for chunk in self._missing_in(self._cells, range(self._chunks_each)):
            if chunk.number or chunk.cell.identity not in scouts:
                yield chunk
            if not scouts and not self._is_likely_to_fit():
                later = self._cells[self._cells.index(chunk.cell) + 1 :]
                scouts = {chunk.cell.identity, *(cell.identity for cell in later)}
                yield from self._missing_in(later, range(1))

    def _missing_in(self, cells: list[Cell], numbers: range) -> Iterator[Chunk]:
        for cell in cells:
            for number in numbers:
                if number not in self._done[cell.identity]:
                    yield Chunk(self._manifest.key, cell, number, self._manifest.chunk_size)

    def _is_likely_to_fit(self) -> bool:
        whole = self._begun_bytes * len(self._cells) / max(self._begun_cells, 1)
        return self._begun_cells == len(self._cells) or fits_memory(whole - self._held_bytes)

    def witness(self) -> tuple[Chunk, Outputs]:
        """Pick the stored chunk that is most likely to show that the experiment has changed.

        That is the oldest, among the cells that are about to be extended if they have any.
        """
        assert self._folder is not None
        extended = [c for c in self._stored if len(self._done[c.cell.identity]) < self._chunks_each]
        chunk = min(extended or self._stored, key=self._folder.written_at)
        return chunk, self._done[chunk.cell.identity][chunk.number]

    def keep(self, chunk: Chunk, outputs: Outputs) -> None:
        self._check_layout(chunk, outputs)
        if self._folder and (rival := self._folder.save(chunk, outputs)):
            difference = describe_difference(rival, outputs)
            if difference and not self._has_warned_of_a_rival:
                self._has_warned_of_a_rival = True
                warn(
                    f"Another run has just written {chunk} to {self._folder}, and {difference}. "
                    "If it runs another experiment, the folder now mixes the two: do not resume "
                    "from it.",
                    RuntimeWarning,
                )
        self._record(chunk, outputs)

    def _check_layout(self, chunk: Chunk, outputs: Outputs) -> None:
        done = self._done[chunk.cell.identity]
        if done and layout(outputs) != (known := layout(next(iter(done.values())))):
            remedy = " If the experiment has changed, use a new checkpoint." if self._folder else ""
            raise ValueError(
                f"The outputs of {chunk} have the names and shapes {layout(outputs)}, and those of "
                f"its other chunks {known}.{remedy}"
            )

    def _record(self, chunk: Chunk, outputs: Outputs) -> None:
        done, size = self._done[chunk.cell.identity], sum(a.nbytes for a in outputs.values())
        self._held_bytes += size
        if not done:
            self._begun_cells += 1
            self._begun_bytes += size * self._chunks_each
            self._largest_cell = max(self._largest_cell, size * self._chunks_each)
            # Joining a cell's chunks takes a copy of it.
            check_memory_fits(
                self._begun_bytes + self._largest_cell - self._held_bytes,
                f"The outputs of the cell {chunk.cell} have the shapes {layout(outputs)} in each "
                "chunk. Return less for each repetition, lower n_repetitions, or split the grid.",
            )
        done[chunk.number] = outputs

    def joined(self, cell: Cell, n_repetitions: int) -> Outputs:
        done = self._done.pop(cell.identity)
        return {
            name: np.concatenate([done[i][name] for i in range(self._chunks_each)])[:n_repetitions]
            for name in done[0]
        }
