"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from pcs_sim.errors import Unreadable
from pcs_sim.files.cells.units import PREFIXES
from pcs_sim.values import Array

# "", "--", "NaN", "#N/A" or "#DIV/0!".
_MISSING = re.compile(r"-*|[—–]|nan|#?n/?a|=na\(\)|#[a-z/0]+[!?]|null|none|-?inf", re.I)
# "-1.5e-3", "1.234,5", "1'234" or "12 mV".
NUMBER = re.compile(
    r"'?(?P<digits>[-+−]?(?:\d+(?:[.,'’\u00a0\u202f]\d+)*\.?|[.,]\d+)(?:[eE][-+]?\d+)?)"
    r"(?:\s?(?P<prefix>[kmuµμn]?)[VAsva])?"
)
ENOUGH_MARKS = 50
# By the mark for thousands: "1,234,567" or "1.234".
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}


def tidy(cell: str) -> str:
    return (
        unicodedata.normalize("NFKC", cell.replace("\u00a0", "'").replace("\u202f", "'"))
        .strip("' \t")
        .replace("−", "-")
    )


def is_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or NUMBER.fullmatch(tidy(cell)))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(tidy(cell)))


def parse_one(cell: str) -> float | None:
    """A value by itself, whose last mark is the decimal one."""
    value = float(parse_cells([cell], 1.0, _last_mark(cell))[0])
    return value if np.isfinite(value) else None


def _last_mark(text: str) -> str:
    return "," if text.rfind(",") > text.rfind(".") else "."


def parse_cells(cells: Sequence[str], scale: float, decimal: str | None) -> Array:
    """Return the values in base units, and NaN for what is not a number.

    A unit written in the cell counts instead of scale.
    """
    decimal = decimal or decimal_mark([cells], scale)
    grouping = "," if decimal == "." else "."
    joined = "\0".join(cells)
    try:
        if grouping in joined or "_" in joined:
            raise ValueError
        plain = cells if decimal == "." else joined.replace(",", ".").split("\0")
        values = np.array([cell or "nan" for cell in plain] if "" in plain else plain, dtype=float)
    except ValueError:
        return scaled(np.array([_parse_cell(cell, scale, decimal, grouping) for cell in cells]), 1)
    return scaled(values, scale)


def scaled(values: Array, scale: float) -> Array:
    """Scale in place. Infinity is no number."""
    with np.errstate(over="ignore"):
        values *= scale
    values[np.isinf(values)] = np.nan
    return values


def _digits(cell: str) -> tuple[str, str | None]:
    """Return a number's digits and marks, and the prefix of its unit if it has one."""
    match = NUMBER.fullmatch(tidy(cell))
    # The apostrophe of "1'234" only groups.
    return (re.sub("['’]", "", match["digits"]), match["prefix"]) if match else ("", None)


def _parse_cell(cell: str, scale: float, decimal: str, grouping: str) -> float:
    text, prefix = _digits(cell)
    whole = text.partition(decimal)[0]
    if not text or text.count(decimal) > 1:
        return np.nan
    if grouping in text and not (
        _GROUPED[grouping].fullmatch(whole) and text.count(grouping) == whole.count(grouping)
    ):
        return np.nan
    factor = scale if prefix is None else PREFIXES[prefix]
    return float(text.replace(grouping, "").replace(decimal, ".")) * factor


def decimal_mark(blocks: Iterable[Sequence[str]], scale: float) -> str:
    """A mark is decimal if it is used in a way that thousands are not."""
    votes, doubtful, has_unmarked = Counter[str](), "", False
    for cells in blocks:
        joined = "".join(cells)
        if "," not in joined and "." in joined and scale != 1e-3 and not doubtful:
            return "."
        if "," not in joined and "." not in joined:
            has_unmarked = has_unmarked or any(map(is_number, cells))
            continue
        for digits, _ in map(_digits, cells):
            mark = _last_mark(digits)
            if mark not in digits:
                has_unmarked = has_unmarked or bool(digits)
            elif _GROUPED[mark].fullmatch(digits):
                doubtful = doubtful or digits
            else:
                votes[mark] += 1
                if votes[mark] == ENOUGH_MARKS:
                    return mark
    if votes or not doubtful:
        return max(".,", key=votes.__getitem__)
    mark = "." if "." in doubtful else ","
    # 1,234 beside 987 may be thousands. Volts and amps never run to thousands; millivolts do.
    if scale <= 1e-3 and (has_unmarked or mark == ","):
        raise Unreadable(
            f'"{doubtful}" could have a decimal mark or a thousands mark; '
            "say which is the decimal mark with --decimal . or --decimal ,"
        )
    return mark
