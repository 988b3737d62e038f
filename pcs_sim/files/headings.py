"""What a column's heading means, in English, Japanese, Spanish or German."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from pcs_sim.files.numbers import PREFIXES

WORDS = {
    "voltage": "v u voltage voltages volt volts tension voltaje spannung vpv upv vmeas 電圧",
    "current": "i current currents amp amps ampere amperes amperios corriente intensidad strom "
    "stromstarke stromstaerke ipv imeas 電流",
    "segment": "segment",
    "sweep": "sweep",
    "time": "time t zeit tiempo 時間",
    "string": "string strang cadena ストリング",
    "curve": "curve curva kurve kennlinie id trace scan module modulo modul sample muestra probe "
    "measurement messung medida name 曲線",
}
ROLES = {word: role for role, words in WORDS.items() for word in words.split()}
# Headings of single figures and settings, which often stand in a table above the curve.
NOT_A_TRACE = frozenset(
    [
        "oc",
        "sc",
        "voc",
        "isc",
        "uoc",
        "mp",
        "mpp",
        "vmp",
        "imp",
        "vmpp",
        "impp",
        "umpp",
        "vpm",
        "ipm",
        "max",
        "vmax",
        "imax",
        "umax",
        "pmax",
        "min",
        "open",
        "short",
        "circuit",
        "channel",
        "limit",
        "range",
        "set",
        "setpoint",
        "nominal",
        "coefficient",
        "ref",
        "reference",
        "sensor",
        "leerlaufspannung",
        "kurzschlussstrom",
        "leerlauf",
        "abierto",
        "cortocircuito",
        "sd",
        "std",
        "error",
        "開放",
        "短絡",
        "最大",
    ]
)
TRANSLATED = frozenset(
    [
        "stc",
        "corr",
        "corrected",
        "translated",
        "fit",
        "fitted",
        "model",
        "korr",
        "corregida",
        "換算",
    ]
)
_LONG_UNITS = {
    "volts": "V",
    "volt": "V",
    "amps": "A",
    "amp": "A",
    "ampere": "A",
    "amperes": "A",
    "sec": "s",
}
_UNIT = re.compile(
    r"[(\[{]\s*([^()\[\]{}]*?)\s*[)\]}]|(?:\s+in\s+|\s+en\s+|\s*/\s*|[_\s,])([kmuμn]?[vas])$", re.I
)
_JAPANESE = re.compile("電圧|電流|開放|短絡|最大|換算|時間|ストリング|曲線")
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+")


@dataclass(frozen=True)
class Heading:
    role: str | None
    scale: float | None = None  # To volts, amps or seconds, if a unit is written.
    rest: tuple[str, ...] = ()  # The words that tell this column from another of its role.
    by_unit_alone: bool = False
    strange_unit: str = ""


def unit_of(text: str) -> tuple[str, float] | None:
    """Return the role and scale that a unit such as mV implies."""
    text = unicodedata.normalize("NFKC", text).strip(" ()[]").lower().replace("milli", "m")
    for long, short in _LONG_UNITS.items():
        text = text.removesuffix(long) + short.lower() if text.endswith(long) else text
    text = text.removesuffix("dc").strip()
    role = {"v": "voltage", "a": "current", "s": "time"}.get(text[-1:])
    return (role, PREFIXES[text[:-1]]) if role and text[:-1] in PREFIXES else None


def words_of(text: str) -> list[str]:
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return [word.lower() for word in _WORD.findall(plain)] + _JAPANESE.findall(text)


@lru_cache(maxsize=4096)
def classify(cell: str) -> Heading:
    text = unicodedata.normalize("NFKC", cell).strip(" \t#'\"\ufeff")
    if len(text) > 60:
        return Heading(None)
    match = _UNIT.search(text)
    written = (match[1] or match[2] or "") if match else ""
    unit = unit_of(written) or (None if match else unit_of(text))
    words = words_of(text[: match.start()] + " " + text[match.end() :] if match else text)
    if match and not unit:
        words += words_of(written)
    if NOT_A_TRACE.intersection(words):
        return Heading(None)
    roles = {ROLES[word] for word in words if word in ROLES}
    # German joins its words: Modulspannung.
    roles |= {ROLES[end] for end in ("spannung", "strom") if any(w.endswith(end) for w in words)}
    electrical = roles & {"voltage", "current"}
    if unit and unit[0] in roles:
        role = unit[0]
    elif len(electrical) == 1:
        role = electrical.pop()
        # "Current A" and "Voltage A" name a curve A; that is no unit.
        words, unit = words + (words_of(written) if unit else []), None
    elif unit and not electrical and (unit[0] != "time" or not roles):
        return Heading(unit[0], unit[1], tuple(words), by_unit_alone=True)
    elif roles and not electrical and len(words) <= 3:
        role = min(roles, key=list(WORDS).index)
    else:
        return Heading(None)
    strange = written if role != "time" and re.search(r"[/%²]|^[kmn]?w$", written.lower()) else ""
    rest = tuple(word for word in words if ROLES.get(word) != role)
    return Heading(role, unit[1] if unit else None, rest, strange_unit=strange)
