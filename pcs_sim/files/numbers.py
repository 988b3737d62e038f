"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from pcs_sim.files.options import Unreadable
from pcs_sim.values import Array

PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9}
MISSING = frozenset(
    {
        "",
        "-",
        "--",
        "---",
        "----",
        "nan",
        "na",
        "n/a",
        "#n/a",
        "null",
        "none",
        "inf",
        "-inf",
        "—",
        "–",
    }
)
NUMBER = re.compile(
    r"'?(?P<digits>[-+−]?(?:\d+(?:[.,'’\u00a0\u202f]\d+)*\.?|[.,]\d+)(?:[eE][-+]?\d+)?)"
    r"(?:\s?(?P<prefix>[kmuµμn]?)[VAs])?"
)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}


def tidy(cell: str) -> str:
    return (
        unicodedata.normalize("NFKC", cell.replace("\u00a0", "'").replace("\u202f", "'"))
        .strip("' \t")
        .replace("−", "-")
    )


def is_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or NUMBER.fullmatch(tidy(cell)))


def parse_one(cell: str) -> float | None:
    """A value by itself, where a comma can only be a decimal mark."""
    value = float(parse_column([cell], 1.0, "," if "." not in cell else ".")[0])
    return value if np.isfinite(value) else None


def parse_column(cells: Sequence[str], scale: float, decimal: str | None) -> Array:
    """Return the values in base units, and NaN for what is not a number.

    A unit written in the cell counts instead of scale.
    """
    if decimal is None and scale != 1e-3:
        try:
            values = np.array(cells, dtype=np.float64)
        except ValueError:
            pass
        else:
            return np.where(np.isfinite(values), values * scale, np.nan)
    matches = [NUMBER.fullmatch(tidy(cell)) for cell in cells]
    digits = [re.sub("['’]", "", match["digits"]) if match else "" for match in matches]
    decimal = decimal or _decimal_mark([d for d in digits if d], scale)
    grouping = "," if decimal == "." else "."
    values = np.full(len(cells), np.nan)
    for index, (match, text) in enumerate(zip(matches, digits, strict=True)):
        whole = text.partition(decimal)[0]
        if match is None or text.count(decimal) > 1:
            continue
        if grouping in text and not (
            _GROUPED[grouping].fullmatch(whole) and text.count(grouping) == whole.count(grouping)
        ):
            continue
        factor = scale if match["prefix"] is None else PREFIXES[match["prefix"]]
        values[index] = float(text.replace(grouping, "").replace(decimal, ".")) * factor
    return np.where(np.isfinite(values), values, np.nan)


def _decimal_mark(numbers: list[str], scale: float) -> str:
    """A mark is decimal if it is ever used in a way that thousands are not."""
    for mark, other in (".,", ",."):
        if any(
            mark in n and n.rfind(mark) > n.rfind(other) and not _GROUPED[mark].fullmatch(n)
            for n in numbers
        ):
            return mark
    marked = [n for n in numbers if "." in n or "," in n]
    if not marked:
        return "."
    mark = "." if "." in marked[0] else ","
    # 1,234 beside 987 may be thousands. Volts and amps never run to thousands; millivolts do.
    if scale <= 1e-3 and (len(marked) < len(numbers) or mark == ","):
        raise Unreadable(
            f'"{marked[0]}" could have a decimal mark or a thousands mark; '
            "say which is the decimal mark with --decimal . or --decimal ,"
        )
    return mark
