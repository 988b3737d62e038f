"""A text file or workbook as rows of cells, with no idea yet of what they mean."""

import csv
import io
import re
import warnings
import zipfile
from dataclasses import dataclass

from pcs_sim.files.numbers import NUMBER
from pcs_sim.files.options import Unreadable
from pcs_sim.system import decode_unicode

MOST_BYTES = 64_000_000
MOST_ROWS = 1_500_000
MOST_CELLS = 10_000_000
MOST_UNPACKED_BYTES = 256_000_000
DELIMITERS = ("\t", ";", "|", " ", ",")  # A comma comes last: it may be a decimal mark.
SAMPLED_LINES = 12
_JAPANESE = re.compile("電圧|電流|日射|温度|測定|[ぁ-ヶ]{2}")
_BRACKETED = re.compile(r"\s+(?=[(\[/])")


@dataclass(frozen=True)
class Grid:
    rows: list[list[str]]  # Blank ones are kept, so that a row's index gives its line.
    sheet: str = ""
    delimiter: str = ""

    def where(self, index: int) -> str:
        return f"sheet {self.sheet}, row {index + 1}" if self.sheet else f"line {index + 1}"


def read_grids(data: bytes) -> list[Grid]:
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise Unreadable("this is an old or password-protected workbook; save it as xlsx or CSV")
    text = _decode(data)
    if not text.strip():
        raise Unreadable("the file is empty")
    if "\0" in text.rstrip("\0"):
        raise Unreadable("this is not a text file or an xlsx workbook")
    if text.count("\n") > MOST_ROWS:
        raise Unreadable(f"more than the limit of {MOST_ROWS:,} rows")
    lines = text.rstrip("\0\x1a").split("\n")
    delimiter = _delimiter(lines)
    if text.count(delimiter) > MOST_CELLS * (4 if delimiter == " " else 1):
        raise Unreadable(f"more than the limit of {MOST_CELLS:,} cells")
    return [Grid(_split(lines, delimiter), delimiter=delimiter)]


def _decode(data: bytes) -> str:
    try:
        return decode_unicode(data)
    except UnicodeDecodeError:
        pass
    # Most Latin-1 text is also valid Shift-JIS, so that needs Japanese words to show for it.
    text = data.decode("cp932", errors="replace")
    if not _JAPANESE.search(text):
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _delimiter(lines: list[str]) -> str:
    filled = [line for line in lines if line and line[0] != "#"]
    sample = [line[:2000] for line in filled[:: max(1, len(filled) // SAMPLED_LINES)]]
    scores = {
        delimiter: sum(
            sum(bool(NUMBER.fullmatch(cell.strip())) for cell in row) >= 2 and "," not in row
            for row in _split(sample, delimiter)
        )
        for delimiter in DELIMITERS
        if any(delimiter in line for line in sample)
    }
    best = max(scores.values(), default=0)
    return next((d for d, score in scores.items() if score and 2 * score >= best), ",")


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    if delimiter == " ":
        return [_split_at_spaces(line) for line in lines]
    if not any('"' in line for line in lines):
        return [line.split(delimiter) for line in lines]
    try:
        # Line by line, so that one stray quote cannot swallow the rest of the file.
        return [
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            if '"' in line
            else line.split(delimiter)
            for line in lines
        ]
    except csv.Error as error:
        raise Unreadable(f"not a table: {error}") from None


def _split_at_spaces(line: str) -> list[str]:
    if line.lstrip().startswith("#") and ":" in line:
        return [line]
    return _BRACKETED.sub("", line.lstrip("# ")).split()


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
            grids, cells = [], 0
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                rows: list[list[str]] = []
                for row in sheet.iter_rows(values_only=True):
                    rows.append(["" if cell is None else str(cell) for cell in row])
                    cells += len(row)
                    if cells > MOST_CELLS or len(rows) > MOST_ROWS:
                        raise Unreadable(
                            f"more than the limit of {MOST_ROWS:,} rows or {MOST_CELLS:,} cells"
                        )
                grids.append(Grid(rows, sheet=sheet.title))
            return grids
    except Unreadable:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise.
        raise Unreadable(
            f"not a readable xlsx workbook ({type(error).__name__}: {error})"
        ) from None
