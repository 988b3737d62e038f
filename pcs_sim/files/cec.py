"""A module's ratings by its name, from the California Energy Commission's table."""

import csv
import re
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache
from importlib.util import find_spec
from pathlib import Path

COLUMNS = {
    "isc_stc_a": "I_sc_ref",
    "voc_stc_v": "V_oc_ref",
    "imp_stc_a": "I_mp_ref",
    "vmp_stc_v": "V_mp_ref",
    "cells": "N_s",
}
HALF_CUT_CELL_V = 0.42  # No silicon cell gives this little, so the count is of half cells.


@dataclass(frozen=True)
class CecModule:
    name: str
    values: dict[str, float]  # By the keys of COLUMNS. cells counts those in series.
    technology: str
    half_cut: bool


def _key(name: str) -> str:
    return re.sub("[^a-z0-9]", "", name.lower())


@cache
def cec_rows() -> dict[str, dict[str, str]]:
    """Read pvlib's copy of the table as a file: importing pvlib takes over a second."""
    spec = find_spec("pvlib")
    tables = (
        sorted(Path(spec.origin).parent.glob("data/*cec-modules*.csv"))
        if spec and spec.origin
        else []
    )
    if not tables:
        raise ValueError("a module by name needs the extra: pip install 'pcs-sim[cec]'")
    with tables[-1].open(encoding="utf-8", errors="replace", newline="") as file:
        return {
            row["Name"]: {key: row[key] for key in (*COLUMNS.values(), "Technology")}
            for row in csv.DictReader(file)
            if row["N_s"].isdecimal()
        }


@cache
def cec_module(name: str) -> CecModule:
    """Raise ValueError, with near matches, unless the name or its end fits just one module."""
    rows = cec_rows()
    wanted = _key(name)
    # Some names differ only in punctuation, so try the name as it was typed first.
    matches = [name] if name in rows else [full for full in rows if _key(full) == wanted]
    matches = matches or [full for full in rows if wanted and _key(full).endswith(wanted)]
    if len(matches) != 1:
        keys = {_key(full): full for full in rows}
        near = matches or [full for key, full in keys.items() if wanted and wanted in key]
        near = near or [keys[key] for key in get_close_matches(wanted, keys, 5, 0.5)]
        hint = "; near matches: " + "; ".join(near[:5]) if near else ""
        raise ValueError(f'"{name}" does not name one module in the CEC table{hint}')
    row = rows[matches[0]]
    values = {key: float(row[column]) for key, column in COLUMNS.items()}
    listed, pieces = values["cells"], 1
    if "c-Si" in row["Technology"] and values["voc_stc_v"] / listed < HALF_CUT_CELL_V:
        pieces = round(0.66 * listed / values["voc_stc_v"])
        values["cells"] = round(listed / pieces)
    return CecModule(matches[0], values, row["Technology"], half_cut=pieces > 1)
