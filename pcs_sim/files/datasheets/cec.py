"""A module's ratings by its name, from the California Energy Commission's table."""

import csv
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from pcs_sim.files.datasheets.names import named_by, nearest

COLUMNS = {
    "isc_stc_a": "I_sc_ref",
    "voc_stc_v": "V_oc_ref",
    "imp_stc_a": "I_mp_ref",
    "vmp_stc_v": "V_mp_ref",
    "cells": "N_s",
}
MOST_SUGGESTED = 5
HALF_CUT_CELL_V = 0.42  # No silicon cell gives this little, so the count is of half cells.


@dataclass(frozen=True)
class CecModule:
    name: str
    values: dict[str, float]  # By the keys of COLUMNS. cells counts those in series.
    technology: str
    half_cut: bool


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
    """Raise ValueError, with near matches, unless the name fits just one module."""
    rows = cec_rows()
    matches = named_by(name, rows)
    # One module may be listed under several spellings of its maker.
    if not matches or any(rows[full] != rows[matches[0]] for full in matches):
        near = matches or nearest(name, rows)
        hint = f"; near matches: {'; '.join(near[:MOST_SUGGESTED])}" if near else ""
        if len(near) > MOST_SUGGESTED:
            hint += f"; and {len(near) - MOST_SUGGESTED} more"
        raise ValueError(f'"{name}" does not name one module in the CEC table{hint}')
    row = rows[matches[0]]
    values = {key: float(row[column]) for key, column in COLUMNS.items()}
    listed, pieces = values["cells"], 1
    if "c-Si" in row["Technology"] and values["voc_stc_v"] / listed < HALF_CUT_CELL_V:
        pieces = round(0.66 * listed / values["voc_stc_v"])
        values["cells"] = round(listed / pieces)
    return CecModule(matches[0], values, row["Technology"], half_cut=pieces > 1)
