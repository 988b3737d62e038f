"""Units of voltage, current and time, however they are spelled."""

import re
import unicodedata
from dataclasses import dataclass

PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9}
SQUARES_CM2 = {"cm": 1.0, "mm": 0.01, "m": 1e4}
ROLES = {"v": "voltage", "a": "current", "s": "time"}
_PREFIX = r"(?P<prefix>milli|micro|mikro|kilo|[kmuμn])?[- ]?"
_LONG_PREFIXES = {"milli": "m", "micro": "μ", "mikro": "μ", "kilo": "k", "u": "μ"}
_AMPS = r"amp(?:s|eres?|erios?)?|a"
# "mV", "milliamps" or "Volt DC".
_PLAIN = re.compile(rf"{_PREFIX}(?P<base>volt(?:s|ios?)?|v|{_AMPS}|sec(?:onds?)?|s)(?: ?dc)?", re.I)
# The square is often mangled on its way through a code page, or written as a power of −2.
# So "mA/cm2", "mA cm-2", "A per sq m" or "mA/cm?".
DENSITY = re.compile(
    rf"(?<![a-z]){_PREFIX}(?:{_AMPS})(?:[\s_]*(?P<per>/|per|pro|por)|[.·*])?[\s_]*"
    r"(?P<sq>sq(?:uare)?[._\s]*)?(?P<length>cm|mm|m)"
    r"(?(sq)|(?:[^a-z0-9()\[\]]{0,4}2\}?|(?(per)(?![a-z])[^\w\s)\]]*|(?!))))",
    re.I,
)


@dataclass(frozen=True)
class Unit:
    role: str
    prefix: str = ""
    per_square: str = ""  # For a current density: cm, mm or m.

    @property
    def scale(self) -> float:
        return PREFIXES[self.prefix]

    def __str__(self) -> str:
        base = {"voltage": "V", "current": "A", "time": "s"}[self.role]
        return f"{self.prefix}{base}" + (f"/{self.per_square}²" if self.per_square else "")


def unit_of(text: str) -> Unit | None:
    """Return the unit that the whole text is, such as mV or mA/cm²."""
    text = unicodedata.normalize("NFKC", text).strip(" ()[]")
    match = _PLAIN.fullmatch(text) or DENSITY.fullmatch(text)
    if match is None:
        return None
    prefix = (match["prefix"] or "").lower()
    prefix = _LONG_PREFIXES.get(prefix, prefix)
    if match.re is DENSITY:
        return Unit("current", prefix, match["length"].lower())
    return Unit(ROLES[match["base"][0].lower()], prefix)
