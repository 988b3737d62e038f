"""A text file or workbook as rows of cells, with no idea yet of what they mean."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from pcs_sim.errors import Unreadable
from pcs_sim.files.cells.headings import ELECTRICAL, classify
from pcs_sim.files.cells.numbers import is_missing, is_number
from pcs_sim.files.grids.delimiter import choose_delimiter
from pcs_sim.files.grids.text import BLOCK_BYTES, Lines, Text, blocks, column, split
from pcs_sim.values import Mask

MOST_BYTES = 64_000_000
MOST_ROWS = 1_500_000
MOST_CELLS = 10_000_000
MOST_UNPACKED_BYTES = 256_000_000
BLANK, COMMENT, WORDS, NUMBERS = range(4)  # A row of NUMBERS holds at least two.
ALL_DIGITS_ALIKE = str.maketrans("123456789", "000000000")
_LETTER = re.compile(r"[^\W\d_eE]")  # The "V" of "0.5,V", but not the "e" of "1e-3".
_CELL_END = "\x1f"  # Between a sheet's cells, which are kept as lines of text too.
_NOT_IN_A_CELL = str.maketrans({_CELL_END: " ", "\n": " ", "\r": " ", "\0": " ", '"': "'"})


@dataclass(frozen=True)
class Grid:
    """Blank rows are kept, so that a row's index gives its line."""

    text: Text
    delimiter: str
    kinds: NDArray[np.uint8]
    widths: NDArray[np.int32]  # Up to each row's last cell that is not empty.
    names_both: Mask  # The rows with one cell that names a voltage and one that names a current.
    sheet: str = ""

    def __len__(self) -> int:
        return len(self.kinds)

    def row(self, index: int) -> list[str]:
        return split(self.text.line(index), self.delimiter)

    def lines(self, start: int = 0, end: int | None = None, least: int = WORDS) -> Lines:
        """Return the rows in that span whose kind is least or higher."""
        return np.flatnonzero(self.kinds[start:end] >= least).astype(np.int32) + np.int32(start)

    def wordy(self, end: int | None = None) -> list[int]:
        """Return the rows that may be titles, facts or headings."""
        kinds = self.kinds[:end]
        return list(map(int, np.flatnonzero((kinds == COMMENT) | (kinds == WORDS))))

    def cells(self, lines: Lines, index: int) -> Iterator[list[str]]:
        """Yield one column of those rows, a block at a time."""
        return (column(run, self.delimiter, index) for run in self.text.runs(lines))

    def where(self, index: int) -> str:
        return f"sheet {self.sheet}, row {index + 1}" if self.sheet else f"line {index + 1}"


def read_grids(data: bytes) -> list[Grid]:
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise Unreadable("this is an old or password-protected workbook; save it as xlsx or CSV")
    text = Text(data, MOST_ROWS)
    delimiter = choose_delimiter(text)
    if delimiter == " ":
        cells = sum(len(block.split()) for block in blocks(text.data))
    else:
        cells = text.data.count(delimiter.encode()) + len(text) - text.data.endswith(b"\n")
    if cells > MOST_CELLS + (len(text.data) // BLOCK_BYTES if delimiter == " " else 0):
        raise Unreadable(f"more than the limit of {MOST_CELLS:,} cells")
    return [_scanned(text, delimiter)]


def _scanned(text: Text, delimiter: str, sheet: str = "") -> Grid:
    """Lines that differ only in their digits are of one kind, so each shape is looked at once."""
    kinds, widths = np.zeros(len(text), np.uint8), np.zeros(len(text), np.int32)
    names_both, at = np.zeros(len(text), bool), 0
    for run in text.runs(np.arange(len(text), dtype=np.int32)):
        shapes = run.translate(ALL_DIGITS_ALIKE).split("\n")
        places = {shape: k for k, shape in enumerate(set(shapes))}
        found = np.array([_described(shape, delimiter) for shape in places])
        rows = found[np.fromiter(map(places.__getitem__, shapes), np.intp, len(shapes))]
        here = slice(at, at + len(rows))
        kinds[here], widths[here], names_both[here] = rows.T
        at += len(rows)
    return Grid(text, delimiter, kinds, widths, names_both, sheet)


def _described(line: str, delimiter: str) -> tuple[int, int, bool]:
    row = split(line, delimiter)
    kind, width = _kind_and_width(row)
    words = [cell for cell in row if cell[:1] not in "0-+"] if _LETTER.search(line) else []
    roles = {classify(cell).role for cell in words if len(cell) < 100}
    return kind, width, roles.issuperset(ELECTRICAL)


def _kind_and_width(row: list[str]) -> tuple[int, int]:
    while row and not row[-1].strip():
        row.pop()
    if not row or (row[0].lstrip().startswith("#") and not is_missing(row[0])):  # Not #DIV/0!.
        return COMMENT if row else BLANK, len(row)
    numbers = len(list(islice(filter(is_number, row), 2)))
    return NUMBERS if numbers == 2 else WORDS, len(row)


def _workbook(data: bytes) -> list[Grid]:
    try:
        import openpyxl
    except ImportError:
        raise Unreadable("reading xlsx needs the extra: pip install 'pcs-sim[xlsx]'") from None
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # zipfile never unpacks more than an entry declares.
            if sum(entry.file_size for entry in archive.infolist()) > MOST_UNPACKED_BYTES:
                raise Unreadable(
                    f"unpacks to more than the limit of {MOST_UNPACKED_BYTES / 1e6:g} MB"
                )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            grids, cells, size = [], 0, 0
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                body = io.BytesIO()
                for count, row in enumerate(sheet.iter_rows(values_only=True)):
                    texts = ("" if c is None else str(c).translate(_NOT_IN_A_CELL) for c in row)
                    size += body.write(f"{_CELL_END.join(texts)}\n".encode())
                    cells += len(row)
                    if cells > MOST_CELLS or count >= MOST_ROWS or size > MOST_UNPACKED_BYTES:
                        raise Unreadable(
                            f"more than the limit of {MOST_ROWS:,} rows, {MOST_CELLS:,} cells "
                            f"or {MOST_UNPACKED_BYTES / 1e6:g} MB of text"
                        )
                if body.getvalue().strip():
                    grids.append(_scanned(Text(body.getvalue(), MOST_ROWS), _CELL_END, sheet.title))
            return grids
    except Unreadable:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise.
        raise Unreadable(
            f"not a readable xlsx workbook ({type(error).__name__}: {error})"
        ) from None
