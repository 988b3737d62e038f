"""The columns that say which curve, string or sweep a row belongs to."""

import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from pcs_sim.files.tables.table import MOST_TEXTS, Codes, Table
from pcs_sim.files.write import unguard
from pcs_sim.values import Mask

Rows = slice | NDArray[np.intp]


@dataclass
class Labels:
    texts: list[str]
    codes: Codes  # For each row, its place among the texts.

    def at(self, row: int) -> str:
        return self.texts[int(self.codes[row])]


def read_labels(table: Table, index: int, most: int = MOST_TEXTS) -> Labels | None:
    """Return None for a column with more than so many different texts."""
    if (found := table.texts(index, most)) is None:
        return None
    (written, codes), places = found, dict[str, int]()
    tidied = [places.setdefault(unguard(text.strip()), len(places)) for text in written]
    return Labels(list(places), np.array(tidied, dtype=codes.dtype)[codes])


def merge_spellings(labels: Labels, telling: Mask) -> list[str]:
    """Join names that differ only in case or spaces, and return a note for each.

    A spelling with a fair share of the telling rows is a string of its own.
    """
    families: dict[str, list[int]] = {}
    for code, text in enumerate(labels.texts):
        key = "".join(c for c in unicodedata.normalize("NFKC", text) if not _is_blank(c))
        families.setdefault(key.casefold(), []).append(code)
    notes = []
    for family in (codes for codes in families.values() if len(codes) > 1):
        counts = {code: int(np.sum(telling & (labels.codes == code))) for code in family}
        usual = max(family, key=lambda code: (counts[code], labels.texts[code]))
        for code in sorted(family, key=labels.texts.__getitem__):
            if code != usual and counts[code] < 0.6 * counts[usual]:
                rows = labels.codes == code
                labels.codes[rows] = usual
                noun = "rows" if rows.sum() > 1 else "row"
                notes.append(
                    f"{rows.sum()} {noun} named {labels.texts[code]!r} "
                    f"counted as {labels.texts[usual]!r}."
                )
    return notes


def _is_blank(character: str) -> bool:
    return character.isspace() or unicodedata.category(character) == "Cf"


def groups(columns: list[Labels], used: Mask) -> Iterator[tuple[tuple[str, ...], list[slice]]]:
    """Yield each combination of labels, as it first comes, with its unbroken runs of used rows."""
    breaks = used[1:] != used[:-1]
    for labels in columns:
        breaks |= labels.codes[1:] != labels.codes[:-1]
    edges = [0, *(np.flatnonzero(breaks) + 1).tolist(), len(used)] if len(used) else []
    found: dict[tuple[str, ...], list[slice]] = {}
    for start, end in pairwise(edges):
        if used[start]:
            key = tuple(labels.at(start) for labels in columns)
            found.setdefault(key, []).append(slice(start, end))
    yield from found.items()


def rows_of(runs: list[slice]) -> Rows:
    """One run stays a slice, so that a long curve shares its table's memory."""
    if len(runs) == 1:
        return runs[0]
    return np.fromiter((k for run in runs for k in range(run.start, run.stop)), np.intp)
