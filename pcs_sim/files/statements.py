"""Facts in plain words, such as "Irradiance (W/m²)" beside "850"."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from pcs_sim.files.headings import words_of
from pcs_sim.files.numbers import parse_one
from pcs_sim.files.options import AREA_CM2
from pcs_sim.files.units import SQUARES_CM2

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
HELPERS = {"area_cm2": AREA_CM2, "modules": (1, 100)}  # These only help to read the others.
COUNTS = ("cells", "bypass_diodes", "modules")
RATINGS = {
    "isc_stc_a": r"\bi ?sc\b|short circuit",
    "voc_stc_v": r"\b[vu] ?oc\b|open circuit",
    "imp_stc_a": r"\bi ?mpp?\b",
    "vmp_stc_v": r"\b[vu] ?mpp?\b",
}
VALUE = re.compile(
    r"\s*([-+−]?\d+(?:[.,\u00a0\u202f]\d+)*(?:[eE][-+]?\d+)?)\s*([^\d\W_].{0,9}|[°℃(\[].{0,9})?"
)
_COUNT = r"(number|no|num|numero|anzahl) (of |de |der )?"
_MEANINGS = {
    "cells": rf"^({_COUNT})?(cells|celdas|celulas|zellen)( (in|en) (series?|reihe))?$"
    "|zellenzahl|セル数|^ns$",
    "modules": rf"^({_COUNT}|of )?(modules|modulos)( (in|en|per) (series?|string))?$",
    "area_cm2": r"\barea\b|fla(e)?che\b|superficie|面積",
    "irradiance_w_m2": r"irradia|\birr\b|\bg?poa\b|einstrahl|bestrahl|radiacion|日射|照度",
    "module_temperature_c": r"\btemp|temperatur|\bt ?(mod|cell)|\bmodt\b|温度",
}
# What an instrument says it got at STC is its own translation, and no rating.
_RATED = re.compile(r"nominal|\brated\b|data ?sheet|nameplate|\bnenn")
_NO_VALUE = re.compile(
    r"coef|koeff|fluctu|uncertain|deviation|\bstd|\bsd\b|change|delta|toleran|mode\b|modo|%|係数"
)
_SOMETHING_ELSE = re.compile(
    r"ambient|\bamb\b|umgebung|\bair\b|luft|referen|\bref\b|stc|nominal|noct|\bmodel|\bset|target|"
    r"rear|back irr|trasera|sensor|monitor|bulb|dew|cabinet|inverter|heat ?sink|internal|room|"
    r"horizontal|diffuse|direct|気温|周囲|基準"
)
_OF_THE_MODULE = re.compile(r"mod|cell|zell|panel|sample|\bg?poa\b|plane|モジュール")


@dataclass(frozen=True)
class Statement:
    key: str
    value: float
    label: str
    is_specific: bool  # "Module temperature" counts for more than "Temperature".


def checked(key: str, value: float) -> float:
    low, high = RANGES.get(key) or HELPERS[key]
    if not low <= value <= high or (key in COUNTS and value != int(value)):
        kind = "a whole number" if key in COUNTS else "a number"
        raise ValueError(f"{key} must be {kind} from {low:g} to {high:g}, not {value:g}")
    return int(value) if key in COUNTS else value


@lru_cache(maxsize=4096)
def meaning(label: str) -> tuple[str, bool] | None:
    """Return the key that a label speaks of, and whether it names the module itself."""
    if label.strip() in RANGES:
        return label.strip(), True
    label = unicodedata.normalize("NFKC", label)
    words = " ".join(words_of(label)) + "".join(c for c in label if c == "%" or ord(c) > 0x2E80)
    if len(label) > 80 or _NO_VALUE.search(words):
        return None
    is_rated = _RATED.search(words)
    if not is_rated and _SOMETHING_ELSE.search(words):
        return None
    for key, pattern in (RATINGS if is_rated else _MEANINGS).items():
        if re.search(pattern, words):
            return key, key != "area_cm2" and bool(_OF_THE_MODULE.search(words))
    return None


def stated(label: str, text: str, unit: str = "") -> Statement | None:
    match = VALUE.fullmatch(text.strip()) or VALUE.fullmatch(unicodedata.normalize("NFKC", text))
    if match is None or (found := meaning(label)) is None or (value := parse_one(match[1])) is None:
        return None
    key, is_specific = found
    # The next cell is a unit only if it is short: it may as well be the next label.
    units = f"{label} {match[2] or ''} {unit if len(unit) <= 12 else ''}"
    units = unicodedata.normalize("NFKC", units).lower()
    if key == "irradiance_w_m2":
        scale = 1000 if re.search(r"kw|\bsuns?\b", units) else 10 if "mw/cm" in units else 1
        if scale == 1 and re.fullmatch(r"1[.,]\d{3}", match[1]):  # Full sun, or almost none.
            return None
        value *= scale
    elif key == "area_cm2":
        square = re.search(r"(?<![a-z])(cm|mm|m)[^a-z0-9]{0,2}2|sq\.? ?(cm|mm|m)\b", units)
        value *= SQUARES_CM2[square[1] or square[2]] if square else 1.0
    elif key in RATINGS:
        value *= 1e-3 if re.search(r"\bm[va]\b", units) else 1
    elif key == "module_temperature_c" and re.search(r"(°|deg) ?f|\bf\b|fahrenheit", units):
        value = (value - 32) / 1.8
    elif key == "module_temperature_c" and re.search(r"\bk\b|_k\b|kelvin", units):
        value -= 273.15
    try:
        return Statement(key, checked(key, value), label.strip(), is_specific)
    except ValueError:
        return None
