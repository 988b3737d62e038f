"""A table's columns, which are read from its grid only when they are asked for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pcs_sim.files.cells.headings import ELECTRICAL, Heading, classify
from pcs_sim.files.cells.numbers import decimal_mark, is_missing, parse_cells, scaled
from pcs_sim.files.facts.metadata import Metadata
from pcs_sim.files.grids.grid import Grid
from pcs_sim.files.grids.text import Lines, plain_columns
from pcs_sim.values import Array

MOST_TEXTS = 100_000
Codes = NDArray[np.unsignedinteger]


@dataclass
class Coder:
    """Keeps a column of texts as small numbers. A text mostly repeats the one above it."""

    places: dict[str, int] = field(default_factory=dict)
    blocks: list[Codes] = field(default_factory=list)

    def add(self, cells: NDArray[np.object_]) -> None:
        starts = np.flatnonzero(np.append(True, cells[1:] != cells[:-1]))[: len(cells)]
        codes = [self.places.setdefault(cell, len(self.places)) for cell in cells[starts]]
        small = np.array(codes, dtype=np.min_scalar_type(len(self.places)))
        self.blocks.append(np.repeat(small, np.diff(starts, append=len(cells))))


@dataclass
class Table:
    grid: Grid
    names: list[str]  # Empty where there is no heading.
    lines: Lines  # One for each point.
    metadata: Metadata
    held: dict[int, list[str]] | None = None  # The columns, where they lie along the file's rows.
    place: str = ""  # Where those start.
    titles: list[str] = field(default_factory=list)  # The row above the headings.
    unread: list[int] = field(default_factory=list)  # Rows that belong to it and hold no point.
    rows: list[int] = field(default_factory=list)  # Those that hold the columns, if rows do.
    _values: dict[int, Array] = field(default_factory=dict)  # Read ahead.
    _coders: dict[int, Coder] = field(default_factory=dict)

    @cached_property
    def headings(self) -> list[Heading]:
        return [
            classify(name) if self.held is None or k in self.held else Heading(None)
            for k, name in enumerate(self.names)
        ]

    @property
    def width(self) -> int:
        if self.held is not None:
            return max(self.held) + 1
        return int(self.grid.widths[self.lines].max(initial=0))

    def cells(self, index: int) -> Iterator[list[str]]:
        if self.held is None:
            return self.grid.cells(self.lines, index)
        return iter([self.held.get(index, [])])

    def cell(self, point: int, index: int) -> str:
        if self.held is None:
            return "".join(self.grid.row(int(self.lines[point]))[index : index + 1])
        return "".join(self.held.get(index, [])[point : point + 1])

    def read_ahead(self, numbers: Sequence[int], texts: Sequence[int]) -> None:
        """Parse the columns that will be asked for in one pass, if the table is plain enough."""
        if self.held is not None:
            return
        numbers = list(dict.fromkeys(numbers))
        values, coders = [np.empty(len(self.lines)) for _ in numbers], [Coder() for _ in texts]
        at = 0
        for run in self.grid.text.runs(self.lines):
            found = plain_columns(run, self.grid.delimiter, numbers, texts)
            if found is None or any(len(coder.places) > MOST_TEXTS for coder in coders):
                return
            for column, some in zip(values, found, strict=False):
                column[at : at + len(some)] = some
            for coder, some in zip(coders, found[len(numbers) :], strict=True):
                coder.add(some)
            at += len(found[0])
        self._values = dict(zip(numbers, values, strict=True))
        self._coders = dict(zip(texts, coders, strict=True))

    def values(self, index: int, decimal: str | None, scale: float = 1.0) -> Array:
        """Return a column as numbers, with NaN for each cell that is none."""
        plain = self._values.pop(index, None)
        if plain is None or scale == 1e-3:  # Millivolts may run to thousands, with a mark.
            decimal = decimal or decimal_mark(self.cells(index), scale)
        if plain is not None and decimal != ",":
            return scaled(plain, scale)
        values, at = np.full(len(self.lines), np.nan), 0
        for cells in self.cells(index):
            values[at : at + len(cells)] = parse_cells(cells, scale, decimal)
            at += len(cells)
        return values

    def texts(self, index: int, most: int = MOST_TEXTS) -> tuple[list[str], Codes] | None:
        """Return a column's different texts and each row's place among them, unless too many."""
        coder = self._coders.pop(index, None)
        if coder is None:
            coder = Coder()
            for cells in self.cells(index):
                coder.add(np.array(cells, dtype=object))
                if len(coder.places) > most:
                    return None
        return list(coder.places), np.concatenate([np.zeros(0, np.uint8), *coder.blocks])

    def where(self, point: int) -> str:
        return self.grid.where(int(self.lines[point]))

    def with_role(self, role: str) -> list[int]:
        found = [k for k, heading in enumerate(self.headings) if heading.role == role]
        named = [k for k in found if not self.headings[k].by_unit_alone]
        return named or found

    @property
    def is_labelled(self) -> bool:
        return all(map(self.with_role, ELECTRICAL))


def across(
    grid: Grid, line: int, names: list[str], columns: dict[int, list[str]], metadata: Metadata
) -> Table:
    """A table whose columns lie along rows of the file. Padding at their ends is no point."""
    for cells in columns.values():
        while cells and is_missing(cells[-1]):
            cells.pop()
    count = max(map(len, columns.values()))
    lines = np.full(count, line, dtype=np.int32)
    return Table(grid, names, lines, metadata, columns, grid.where(line), rows=[line])
