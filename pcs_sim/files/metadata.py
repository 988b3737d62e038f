"""What a file says about its curves: our own `# key: value` lines, and plain statements."""

import re
import unicodedata
from dataclasses import dataclass, field, replace
from datetime import datetime
from difflib import get_close_matches

from pcs_sim.files.headings import words_of
from pcs_sim.files.numbers import parse_one
from pcs_sim.files.options import Unreadable
from pcs_sim.values import StringInfo

RANGES: dict[str, tuple[float, float]] = {
    "cells": (1, 20000),
    "bypass_diodes": (0, 2000),
    "isc_stc_a": (1e-6, 1000),
    "voc_stc_v": (0.1, 2500),
    "imp_stc_a": (1e-6, 1000),
    "vmp_stc_v": (0.1, 2500),
    "module_temperature_c": (-60, 120),
    "irradiance_w_m2": (-10, 2000),
    "capacitance_f": (1e-7, 10),
}
COUNTS = ("cells", "bypass_diodes")
_PAIR = re.compile(r"(?P<key>[^:=\[]+(?:\[.*\])?[^:=]*)[:=](?P<value>.*)", re.S)
_OWN_KEY = re.compile(r"(?P<key>\w+)\s*(?:\[(?P<string>.*)\])?", re.S)
_VALUE = re.compile(
    r"\s*([-+−]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?)\s*([^\d\W_].{0,9}|[°℃(\[].{0,9})?"
)
_IRRADIANCE = re.compile(r"irradia|einstrahl|bestrahl|radiacion|日射|照度")
_TEMPERATURE = re.compile(r"\btemp|temperatur|\bt (mod|cell)|\btmod|\btcell|温度")
_CELLS = re.compile(
    r"^((number|no|numero|anzahl) (of |de |der )?)?(cells|celdas|celulas|zellen)"
    r"( (in|en) (series?|reihe))?$|zellenzahl|セル数|^ns$"
)
_SOMETHING_ELSE = re.compile(
    r"ambient|umgebung|\bair\b|luft|referen|\bref\b|coef|koeff|stc|nominal|noct|fluctu|mode|modo|"
    r"rear|back irr|trasera|sensor|monitor|%|気温|周囲|係数|基準"
)


def checked(key: str, value: float) -> float:
    low, high = RANGES[key]
    if not low <= value <= high or (key in COUNTS and value != int(value)):
        kind = "a whole number" if key in COUNTS else "a number"
        raise ValueError(f"{key} must be {kind} from {low:g} to {high:g}, not {value:g}")
    return int(value) if key in COUNTS else value


def stated(label: str, text: str, unit: str = "") -> tuple[str, float] | None:
    """Return the key and value of a plain statement such as "Irradiance (W/m²)", "850"."""
    match = _VALUE.fullmatch(unicodedata.normalize("NFKC", text))
    value = parse_one(match[1]) if match else None
    if match is None or value is None or len(label) > 80:
        return None
    label = unicodedata.normalize("NFKC", label)
    words = " ".join(words_of(label)) + "".join(c for c in label if c == "%" or ord(c) > 0x2E80)
    units = f"{label} {match[2] or ''} {unit[:12]}".lower()
    if _SOMETHING_ELSE.search(words):
        return None
    if _CELLS.search(words):
        key = "cells"
    elif _IRRADIANCE.search(words):
        key, value = (
            "irradiance_w_m2",
            value * (1000 if "kw" in units else 10 if "mw/cm" in units else 1),
        )
    elif _TEMPERATURE.search(words):
        key = "module_temperature_c"
        if re.search(r"°\s?f|\bf\b|fahrenheit", units):
            value = (value - 32) / 1.8
        elif re.search(r"\bk\b|kelvin", units):
            value -= 273.15
    else:
        return None
    try:
        return key, checked(key, value)
    except ValueError:
        return None


@dataclass
class Metadata:
    """Grows as a file is read from the top. A later statement holds for later curves."""

    values: dict[str, float | str | None] = field(default_factory=dict)
    by_string: dict[str, dict[str, float | str | None]] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)
    _since_curve: dict[str, bool] = field(default_factory=dict)  # True for our own keys.

    def read_row(self, row: list[str], delimiter: str, where: str) -> None:
        cells = [cell.strip() for cell in row if cell.strip()]
        if not cells:
            return
        if cells[0].startswith("#") or delimiter == " ":
            whole = (delimiter or " ").join(cells)
            pair = _PAIR.fullmatch(whole.lstrip("# "))
            if pair and self._read_own(pair["key"], pair["value"].strip(delimiter + " \t"), where):
                return
            cells = [whole] if pair else cells
        for index, cell in enumerate(cells[:40]):
            pair = _PAIR.fullmatch(cell)
            label, value = (pair["key"], pair["value"].strip()) if pair else (cell, "")
            following = [*cells[index + 1 : index + 3], "", ""]
            label, value, unit = label.lstrip("# "), value or following[0], following[not value]
            is_own = index == 0 and label.strip().lower() in RANGES
            if not (is_own and self._read_own(label, value, where)):
                self.state(label, value, unit)

    def state(self, label: str, value: str, unit: str = "") -> None:
        found = stated(label, value, unit)
        if found is None or self._since_curve.get(found[0]):
            return
        key, number = found
        if key in self._since_curve and self.values[key] != number:
            self.values[key] = None
            self.notes[key] = f"The file gives more than one value for {key}, so none was used."
        elif key not in self._since_curve:
            self.values[key], self._since_curve[key] = number, False
            self.notes[key] = f'{key} = {number:g} was taken from "{label.strip()}" in the file.'

    def _read_own(self, label: str, text: str, where: str) -> bool:
        match = _OWN_KEY.fullmatch(label.strip())
        if match is None:
            return False
        key, value = match["key"].lower(), text
        if key in RANGES:
            number = _VALUE.fullmatch(text)
            try:
                if number is None or (parsed := parse_one(number[1])) is None:
                    raise ValueError(f'{key} must be a number, not "{text[:30]}"')
                self._set(match["string"], key, checked(key, parsed))
            except ValueError as error:
                raise Unreadable(f"{where}: {error}") from None
        elif key in ("technology", "time", "group"):
            self._set(match["string"], key, value)
        else:
            if (
                "_" in key
                and (near := get_close_matches(key, RANGES, 1, 0.8))
                and not stated(key, text)
            ):
                self.notes[key] = f"{where}: {key} was not understood; did you mean {near[0]}?"
            return False
        return True

    def _set(self, string: str | None, key: str, value: float | str) -> None:
        if string is None:
            self.values[key], self._since_curve[key] = value, True
            self.notes.pop(key, None)
        else:
            self.by_string.setdefault(string.strip(), {})[key] = value

    def snapshot(self) -> "Metadata":
        """Return what holds for the curve that starts here."""
        now = replace(self, values=dict(self.values), notes=dict(self.notes))
        self._since_curve = {}
        return now

    def info(self, string: str) -> StringInfo:
        values = {**self.values, **self.by_string.get(string, {})}
        values.pop("time", None)
        return StringInfo(**values)  # type: ignore[arg-type]

    def time(self, string: str) -> str | None:
        """Only a time with its offset says when."""
        text = self.by_string.get(string, {}).get("time", self.values.get("time"))
        try:
            moment = datetime.fromisoformat(str(text))
        except ValueError:
            return None
        return moment.isoformat() if moment.tzinfo else None
