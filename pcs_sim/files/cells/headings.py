"""What a column's heading means, in English, Japanese, Spanish or German."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache

from pcs_sim.files.cells.units import DENSITY, Unit, unit_of

WORDS = {
    "voltage": "v u voltage voltages volt volts tension voltaje spannung vpv upv vmeas 電圧",
    "current": "i j current currents amp amps ampere amperes amperios corriente intensidad strom "
    "stromstarke stromstaerke stromdichte currentdensity photocurrent ipv imeas 電流",
    "segment": "segment",
    "sweep": "sweep",
    "time": "time t zeit tiempo 時間",
    "string": "string strang cadena ストリング",
    "curve": "curve curva kurve kennlinie id trace scan module modulo modul sample muestra probe "
    "measurement messung medida name 曲線",
}
ROLES = {word: role for role, words in WORDS.items() for word in words.split()}
ELECTRICAL = ("voltage", "current")


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


# Headings of single figures and settings, which often stand in a table above the curve.
FIGURES = _set("voc isc jsc uoc vmp imp jmp vmpp impp jmpp umpp vpm ipm pmp pmpp pmax")
NOT_A_TRACE = FIGURES | _set(
    "oc sc mp mpp max vmax imax umax min open short circuit channel limit range set setpoint "
    "nominal coefficient ref reference monitor sensor leerlaufspannung kurzschlussstrom leerlauf "
    "abierto cortocircuito sd std error 開放 短絡 最大"
)
TRANSLATED = _set(
    "stc corr corrected translated fit fitted model pseudo sunsvoc korr corregida 換算"
)
LONGEST_HEADING = 80
_SPELLED_OUT = _set("volt volts amp amps ampere amperes amperios")
_PER_AREA = re.compile(r"\bj(sc|ext|ph|meas)?\b|dens|dichte|密度")  # "j", "current density".
_BRACKETED = re.compile(r"[(\[{]\s*([^()\[\]{}]*?)\s*[)\]}]")  # The "mA" of "Current [mA]".
# The "mA" of "ImA" or "mA out", or the "millivolts" of "Cell millivolts".
_PREFIXED = re.compile(
    r"(?:(?<![A-Za-z])|(?<=^[IVU])|(?<=urrent|oltage))"
    r"(nA|(?i:[kmuμ][VA](?:dc)?|(?:m|milli|mi[ck]ro)[- ]?(?:volts?|amps?|amperes?)))"
    r"(?![A-Za-z])"
)
_AT_THE_END = re.compile(r"(?:\s*/\s*|[_\s,])([kmuμn]?[vas])$", re.I)  # "voltage_v", "U / V".
_LEADS_TO_A_UNIT = re.compile(r"\s(in|en)\s*$")  # The " in " of "Strom in mA".
_JOULES = re.compile(r"[(\[]J[)\]]")  # "Energy (J)" is no density.
_RATIO_AT_THE_END = re.compile(r"(?:\sin\s|\s)(%|\w+/\w+)$")  # "Current in %", "Current A/W".
_SCALED = re.compile(r"[x×*] ?10+$|normali[sz]ed", re.I)  # "Current x100", "Normalised current".
# What stands for a unit and gives no volts or amps: "%", "mw", "pa", "0.1 v", "a.u.", "counts".
_STRANGE = re.compile(
    r"[/%]|^[kmn]?w$|^[pf]a$|\d.*[va]$|^[ap]\.? ?u\.?$|^arb|^counts?$|^[x×*] ?1|^normali"
)
# Japanese has no spaces, so its words are picked out: "開放" and "電圧" in "開放電圧".
_JAPANESE = re.compile("電圧|電流|密度|開放|短絡|最大|換算|時間|ストリング|曲線")
# "Module temperature" is a reading, and not the module's name.
_QUANTITY = re.compile(r"temp|irr|power|leistung|potencia|area|rate|speed|effic")
# A letter for the quantity, joined to where or how it was measured: "vload", "idark".
_JOINED = re.compile(
    r"\b([vuij])(dark|light|fwd|rev|forward|reverse|raw|load|out|cell|mod|module|panel|dut|dc)\b"
)
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+")  # "PV", "Voltage" and "2" in "PVVoltage2".
_WIDE_GAP = re.compile(r"\s*\t\s*| {2,}")  # The two spaces of "Cell voltage  Cell current".


@dataclass(frozen=True)
class Heading:
    role: str | None
    unit: Unit | None = None
    rest: tuple[str, ...] = ()  # The words that tell this column from another of its role.
    by_unit_alone: bool = False
    strange_unit: str = ""
    is_density: bool = False


@dataclass(frozen=True)
class _Parts:
    """A heading's text, taken apart."""

    unit: Unit | None
    unit_as_written: str
    bare: str  # The text without that unit.
    words: tuple[str, ...]
    is_density: bool


def words_of(text: str) -> list[str]:
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return [word.lower() for word in _WORD.findall(plain)] + _JAPANESE.findall(text)


def spaced_names(line: str, count: int) -> list[str] | None:
    """Split a heading between spaces into so many names, some of which hold spaces themselves."""
    line = line.lstrip("# ").strip()
    if len(wide := _WIDE_GAP.split(line)) == count:
        return wide
    names: list[str] = []
    for word in line.split():
        if names and _goes_on(names[-1], word):
            names[-1] += f" {word}"
        else:
            names.append(word)
    # Words left over at the end head an empty column, or are a remark.
    spare = {classify(name).role for name in names[count:]}
    return names if len(names) >= count and not spare.intersection(ELECTRICAL) else None


def _goes_on(name: str, word: str) -> bool:
    """Whether the word is more of the name before it, as in "Voltage (V)" or "Current in mA"."""
    if word[0] in "([/" or name.count("(") + name.count("[") > name.count(")") + name.count("]"):
        return True
    if word.lower() in ("in", "en", "density") or name.endswith((" in", " en")):
        return True
    unit, heading = unit_of(word), classify(name)
    return unit is not None and unit.role == heading.role and heading.unit is None


@lru_cache(maxsize=4096)
def classify(cell: str) -> Heading:
    text = unicodedata.normalize("NFKC", cell).strip(" \t#'\"\ufeff")
    if len(text) > LONGEST_HEADING:
        return Heading(None)
    parts = _taken_apart(text)
    unit, roles = parts.unit, _roles(parts.words)
    electrical = roles.intersection(ELECTRICAL)
    if _is_no_trace(parts):
        return _unknown(parts)
    if unit and unit.role in roles:  # "Current (mA)"
        return _with_role(unit.role, parts)
    if len(electrical) == 1:  # "Current"
        return _by_word_alone(electrical.pop(), parts)
    if electrical:  # "Voltage and current"
        return _unknown(parts)
    if unit and (unit.role != "time" or not roles):  # "Provenance (mA)"
        rest = () if parts.unit_as_written == text else parts.words
        return Heading(unit.role, unit, rest, by_unit_alone=True, is_density=parts.is_density)
    if role := _naming_role(roles, parts.words):  # "Sample name"
        return _with_role(role, parts)
    return _unknown(parts)


def _taken_apart(text: str) -> _Parts:
    unit, written, bare = _take_unit(text)
    bare = _JOULES.sub("", bare)
    words = _JOINED.sub(r"\1 \2", " ".join(words_of(bare)))
    is_density = bool(unit.per_square if unit else _PER_AREA.search(words))
    return _Parts(unit, written, bare, tuple(words.split()), is_density)


def _take_unit(text: str) -> tuple[Unit | None, str, str]:
    """Return the unit, how it was written, and the text without it. The surest place is first."""
    for place in (DENSITY, _BRACKETED, _PREFIXED, _AT_THE_END):
        for match in place.finditer(text):
            written = match[0 if place is DENSITY else 1]
            if unit := unit_of(written):
                before = _LEADS_TO_A_UNIT.sub("", text[: match.start()])
                return unit, written, f"{before} {text[match.end() :]}"
    unit = unit_of(text)
    return unit, text if unit else "", text


def _roles(words: tuple[str, ...]) -> set[str]:
    roles = {ROLES[word] for word in words if word in ROLES}
    # German joins its words: Modulspannung.
    ends = [end for end in ("spannung", "strom") if any(word.endswith(end) for word in words)]
    return roles | {ROLES[end] for end in ends}


def _is_no_trace(parts: _Parts) -> bool:
    """A "Voltage channel" is a setting, but "Channel 1 (V)" is what was measured."""
    excused = {"channel"} if parts.unit else set()
    return bool(NOT_A_TRACE.intersection(parts.words) - excused)


def _naming_role(roles: set[str], words: tuple[str, ...]) -> str | None:
    """Return the role of a column that says which curve a row belongs to, or when it was taken."""
    if not roles or len(words) > 3:
        return None
    role = min(roles, key=list(WORDS).index)
    return role if role == "time" or not _QUANTITY.search(" ".join(words)) else None


def _unknown(parts: _Parts) -> Heading:
    """Such a column may still be chosen by its shape or by --columns, and keeps its unit."""
    return Heading(None, parts.unit, is_density=parts.is_density)


def _by_word_alone(role: str, parts: _Parts) -> Heading:
    """What looked like a unit is a word too: "Voltage A" and "Current A" name a curve A."""
    words = (*parts.words, *words_of(parts.unit_as_written))
    unit = Unit(role) if _SPELLED_OUT.intersection(words) and not parts.is_density else None
    return _with_role(role, replace(parts, unit=unit, words=words))


def _with_role(role: str, parts: _Parts) -> Heading:
    return Heading(
        role,
        parts.unit,
        rest=tuple(w for w in parts.words if ROLES.get(w) != role and not _PER_AREA.search(w)),
        strange_unit=_strange_unit(parts.bare) if role in ELECTRICAL and not parts.unit else "",
        is_density=parts.is_density and role == "current",
    )


def _strange_unit(text: str) -> str:
    found = [*_BRACKETED.findall(text), *_RATIO_AT_THE_END.findall(text), *_SCALED.findall(text)]
    return next((unit for unit in found if _STRANGE.search(unit.lower())), "")
