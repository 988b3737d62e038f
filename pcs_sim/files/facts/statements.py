"""Facts in plain words, such as "Irradiance (W/m²)" beside "850"."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pcs_sim.analysis import median
from pcs_sim.files.cells.headings import words_of
from pcs_sim.files.cells.numbers import parse_one
from pcs_sim.files.facts.units import conversion
from pcs_sim.files.options import AREA_CM2
from pcs_sim.values import Array, Mask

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
# An input with no sensor on it reads exactly 0, and a DS18B20 that has not measured reads 85.
# The other usual codes, such as −127 and 9999, are out of range.
FILLERS = {"module_temperature_c": (0.0, 85.0), "irradiance_w_m2": (0.0,)}
COUNTS = ("cells", "bypass_diodes", "modules")
# These and the patterns below meet a label as small words: "nominal isc", "rated v mpp".
RATINGS = {
    "isc_stc_a": r"\bi ?sc\b|short circuit",
    "voc_stc_v": r"\b[vu] ?oc\b|open circuit",
    "imp_stc_a": r"\bi ?mpp?\b",
    "vmp_stc_v": r"\b[vu] ?mpp?\b",
}
# A number and perhaps its unit: "850", "25,5 °C" or "0.8 (kW/m2)".
VALUE = re.compile(
    r"\s*([-+−]?\d+(?:[.,\u00a0\u202f]\d+)*(?:[eE][-+]?\d+)?)\s*([^\d\W_].{0,9}|[°℃(\[].{0,9})?"
)
_STARTS_AS_A_NUMBER = re.compile(r"[-+−]?\d[^_]*$")  # "25 ± 2", but not "auto" or "2_temp".
_THOUSANDS_OR_NOT = re.compile(r"1[.,]\d{3}")  # "1,012" is full sun, or almost none.
_COUNT = r"(number|no|num|numero|anzahl) (of |de |der )?"  # The "number of " of "number of cells".
# "cells in series", "modules per string", "cell area", "poa irradiance", "t cell".
_MEANINGS = {
    "cells": rf"^({_COUNT})?(cells|celdas|celulas|zellen)( (in|en) (series?|reihe))?$"
    "|zellenzahl|セル数|^ns$",
    "modules": rf"^({_COUNT}|of )?(modules|modulos)( (in|en|per) (series?|string))?$",
    "area_cm2": r"\barea\b|fla(e)?che\b|superficie|面積",
    "irradiance_w_m2": r"irradia|\birr\b|\bg?poa\b|einstrahl|bestrahl|radiacion|日射|照度",
    "module_temperature_c": r"\btemp|temperatur|\bt ?(mod|cell)|\bmodt\b|温度",
}
# What an instrument says it got at STC is its own translation, and no rating.
_RATED = re.compile(r"nominal|\brated\b|data ?sheet|nameplate|\bnenn")  # "nominal voc".
# "temperature coefficient" or "irradiance uncertainty".
_NO_VALUE = re.compile(
    r"coef|koeff|fluctu|uncertain|deviation|\bstd|\bsd\b|change|delta|toleran|mode\b|modo|%|係数"
)
# "ambient temperature" or "rear irradiance".
_SOMETHING_ELSE = re.compile(
    r"ambient|\bamb\b|umgebung|\bair\b|luft|referen|\bref\b|stc|nominal|noct|\bmodel|\bset|target|"
    r"rear|back irr|trasera|sensor|monitor|bulb|dew|cabinet|inverter|heat ?sink|internal|room|"
    r"horizontal|diffuse|direct|気温|周囲|基準"
)
# "panel temperature".
_OF_THE_MODULE = re.compile(r"mod|cell|zell|panel|sample|\bg?poa\b|plane|モジュール")


@dataclass(frozen=True)
class Statement:
    key: str
    value: float | None
    label: str
    is_specific: bool  # "Module temperature" counts for more than "Temperature".
    why_dropped: str = ""  # A note, where there is no value.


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


def stated(label: str, text: str, next_cell: str = "") -> Statement | None:
    """Return None where nothing is stated, and no value where what is stated cannot be used."""
    text = text.strip()
    if (found := meaning(label)) is None or not _STARTS_AS_A_NUMBER.match(text):
        return None
    key, is_specific = found
    match = VALUE.fullmatch(text) or VALUE.fullmatch(unicodedata.normalize("NFKC", text))
    try:
        if match is None or (number := parse_one(match[1])) is None:
            raise ValueError("it is not one number")
        scale, offset = conversion(key, label, match[2] or "", next_cell)
        if key == "irradiance_w_m2" and scale == 1 and _THOUSANDS_OR_NOT.fullmatch(match[1]):
            raise ValueError("its mark could be a decimal or a thousands mark")
        if _is_filler(key, np.array(number), np.array(number * scale + offset)):
            raise ValueError("that is what an absent or failed sensor reads")
        return Statement(key, checked(key, number * scale + offset), label.strip(), is_specific)
    except ValueError as error:
        why = f'"{text[:30]}" for "{label.strip()}" was not used, since {error}.'
        return Statement(key, None, label.strip(), is_specific, why)


def typical(label: str, readings: Array) -> str:
    """Return a column's median as a file would state it, without a sensor's fillers if it can."""
    found, readings = meaning(label), readings[np.isfinite(readings)]
    if found is None or not len(readings):
        return ""
    scale, offset = conversion(found[0], label)
    real = readings[~_is_filler(found[0], readings, readings * scale + offset)]
    # With its exponent, 1.012 cannot be taken for thousands.
    return f"{median(real):.5e}" if len(real) else f"{median(readings):g}"


def _is_filler(key: str, written: Array, converted: Array) -> Mask:
    if key not in FILLERS:
        return np.zeros(written.shape, dtype=bool)
    low, high = RANGES[key]
    is_exact = np.isin(written, FILLERS[key]) | np.isin(converted.round(6), FILLERS[key])
    return np.asarray(is_exact | (converted < low) | (converted > high))
