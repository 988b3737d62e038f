"""A string's ratings from its module's: data-sheet values, or a name in the CEC table."""

import csv
import re
from difflib import get_close_matches
from importlib.util import find_spec
from pathlib import Path

from pcs_sim.errors import InputError
from pcs_sim.files import checked
from pcs_sim.values import StringInfo

DATASHEET_KEYS = {
    "isc": "isc_stc_a",
    "voc": "voc_stc_v",
    "imp": "imp_stc_a",
    "vmp": "vmp_stc_v",
    "cells": "cells",
    "diodes": "bypass_diodes",
}
IN_SERIES = ("voc_stc_v", "vmp_stc_v", "cells", "bypass_diodes")
HALF_CUT_CELL_V = 0.42  # No silicon cell gives this little, so the count is of half cells.


def string_of(module: str, modules: int) -> StringInfo:
    """module is a name, or values such as "isc=9,voc=38,imp=8.45,vmp=31,cells=60"."""
    values, technology = (_from_datasheet(module), None) if "=" in module else _from_cec(module)
    try:
        scaled = {k: checked(k, v * (modules if k in IN_SERIES else 1)) for k, v in values.items()}
    except ValueError as error:
        raise InputError(f"--module: {error}") from None
    if not (
        values["imp_stc_a"] < values["isc_stc_a"] and values["vmp_stc_v"] < values["voc_stc_v"]
    ):
        raise InputError("--module: imp must be below isc, and vmp below voc")
    return StringInfo(**scaled, technology=technology)  # type: ignore[arg-type]


def _from_datasheet(text: str) -> dict[str, float]:
    values = {}
    for part in filter(str.strip, text.split(",")):
        key, _, number = part.partition("=")
        try:
            values[DATASHEET_KEYS[key.strip().lower()]] = float(number)
        except (KeyError, ValueError):
            raise InputError(
                f'--module: "{part}" is not understood; write isc=9,voc=38,imp=8.45,vmp=31,cells=60'
            ) from None
    if missing := [k for k, name in DATASHEET_KEYS.items() if name not in values and k != "diodes"]:
        raise InputError(f"--module: {' and '.join(missing)} must be given too")
    return values


def _key(name: str) -> str:
    return re.sub("[^a-z0-9]", "", name.lower())


def _from_cec(name: str) -> tuple[dict[str, float], str]:
    """Read pvlib's copy of the table as a file: importing pvlib takes over a second."""
    spec = find_spec("pvlib")
    tables = (
        sorted(Path(spec.origin).parent.glob("data/*cec-modules*.csv"))
        if spec and spec.origin
        else []
    )
    if not tables:
        raise InputError("a module by name needs the extra: pip install 'pcs-sim[cec]'")
    with tables[-1].open(encoding="utf-8", errors="replace", newline="") as file:
        rows = {row["Name"]: row for row in csv.DictReader(file) if row["N_s"].isdecimal()}
    wanted, keys = _key(name), {_key(full): full for full in rows}
    # Some names differ only in punctuation, so try the name as it was typed first.
    matches = [name] if name in rows else [full for full in rows if _key(full) == wanted]
    matches = matches or [full for full in rows if wanted and _key(full).endswith(wanted)]
    if len(matches) != 1:
        near = matches or [full for key, full in keys.items() if wanted and wanted in key]
        near = near or [keys[key] for key in get_close_matches(wanted, keys, 5, 0.5)]
        hint = "; near matches: " + "; ".join(near[:5]) if near else ""
        raise InputError(f'--module: "{name}" does not name one module in the CEC table{hint}')
    row = rows[matches[0]]
    columns = {
        "isc_stc_a": "I_sc_ref",
        "voc_stc_v": "V_oc_ref",
        "imp_stc_a": "I_mp_ref",
        "vmp_stc_v": "V_mp_ref",
        "cells": "N_s",
    }
    values = {key: float(row[column]) for key, column in columns.items()}
    if "c-Si" in row["Technology"] and values["voc_stc_v"] / values["cells"] < HALF_CUT_CELL_V:
        values["cells"] = round(
            values["cells"] / round(0.66 * values["cells"] / values["voc_stc_v"])
        )
    return values, row["Technology"]
