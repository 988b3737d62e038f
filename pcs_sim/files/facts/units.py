"""The unit of a fact, which may stand in its label, after its value, or in the next cell."""

import re
import unicodedata
from functools import lru_cache

Conversion = tuple[float, float]  # The scale and the offset that give our own unit.
_DEGREES = r"(?:[^a-z\d]{1,3}|o|deg(?:rees?)?|grad(?:os)?)?"  # "°", or what a code page made of it.
_SQUARE = r"(?:[^a-z\d]{0,3}2|[^\w]{0,3})"  # The "^2" of "W/m^2", or the "?" of "W/m?".
_MILLI = {"m[va]": (1e-3, 0.0), "[va]": (1.0, 0.0)}  # "mv" or "a".
# Each pattern is a whole unit in small letters with no spaces, such as "degf" or "kw/m2".
UNITS: dict[str, dict[str, Conversion]] = {
    "module_temperature_c": {
        f"{_DEGREES}(?:c|celsius)": (1.0, 0.0),
        f"{_DEGREES}(?:f|fahrenheit)": (1 / 1.8, -32 / 1.8),
        f"{_DEGREES}(?:k|kelvin)": (1.0, -273.15),
    },
    "irradiance_w_m2": {
        f"w(?:/|per|[.·*])?m{_SQUARE}": (1.0, 0.0),  # "w/m^2" or "wm-2".
        f"kw(?:(?:/|per|[.·*])?m{_SQUARE})?|suns?": (1000.0, 0.0),
        f"mw(?:/|per|[.·*])?cm{_SQUARE}": (10.0, 0.0),
    },
    "area_cm2": {  # "cm^2" or "sq.mm".
        rf"{length}[^a-z\d]{{0,2}}2|sq\.?{length}": (scale, 0.0)
        for length, scale in (("cm", 1.0), ("mm", 0.01), ("m", 1e4))
    },
    **dict.fromkeys(("isc_stc_a", "voc_stc_v", "imp_stc_a", "vmp_stc_v"), _MILLI),
}
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")  # The "°C" of "Temperature (°C) at start".
_BREAK = re.compile(r"[\s_,:=/]+|(?=°)|(?<=[a-z])(?=[A-Z])")  # In "T_cell in °F" or "TempF".


@lru_cache(maxsize=4096)
def conversion(key: str, label: str, after_value: str = "", next_cell: str = "") -> Conversion:
    """The next cell counts last, and only if all of it is a unit: it may be the next label."""
    label = unicodedata.normalize("NFKC", label)
    starts = [match.end() for match in _BREAK.finditer(label)]
    ends = [label[start:] for start in starts]
    # In "Temperature °F start" the unit is not last. A bare letter there could be anything.
    marked = [word for word in label.split() if len(word) > 1 and not word.isalpha()]
    own = _first(key, [*_BRACKETED.findall(label), *ends, *marked])
    # "25 °C at start" has words after its unit.
    words = after_value.split()
    attached = _first(key, [" ".join(words[:count]) for count in range(len(words), 0, -1)])
    if own and attached and own != attached:
        raise ValueError("the label and the value give different units")
    return own or attached or _first(key, [next_cell]) or (1.0, 0.0)


def _first(key: str, texts: list[str]) -> Conversion | None:
    for text in texts:
        text = unicodedata.normalize("NFKC", text).replace("Â", "").lower().strip(" ()[]:=,;")
        for pattern, found in UNITS.get(key, {}).items():
            if re.fullmatch(pattern, text.replace(" ", "").replace("_", "")):
                return found
    return None
