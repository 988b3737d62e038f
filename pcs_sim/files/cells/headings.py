"""What a column's heading means, in English, Japanese, Spanish or German."""

import re
import unicodedata
from dataclasses import dataclass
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
_PER_AREA = re.compile(r"\bj(sc|ext|ph|meas)?\b|dens|dichte|密度")
_SPELLED_OUT = _set("volt volts amp amps ampere amperes amperios")
# Where a unit may stand, surest first: in brackets, with its prefix anywhere, or at the end.
_PLACES = (
    re.compile(r"[(\[{]\s*([^()\[\]{}]*?)\s*[)\]}]"),
    re.compile(
        r"(?:(?<![A-Za-z])|(?<=^[IVU])|(?<=urrent|oltage))"
        r"(nA|(?i:[kmuμ][VA](?:dc)?|(?:m|milli|mi[ck]ro)[- ]?(?:volts?|amps?|amperes?)))"
        r"(?![A-Za-z])"
    ),
    re.compile(r"(?:\s*/\s*|[_\s,])([kmuμn]?[vas])$", re.I),
)
_STRANGE = re.compile(
    r"[/%]|^[kmn]?w$|^[pf]a$|\d.*[va]$|^[ap]\.? ?u\.?$|^arb|^counts?$|^[x×*] ?1|^normali"
)
_JAPANESE = re.compile("電圧|電流|密度|開放|短絡|最大|換算|時間|ストリング|曲線")
_QUANTITY = re.compile(r"temp|irr|power|leistung|potencia|area|rate|speed|effic")
# A letter for the quantity, joined to where or how it was measured: "Vload", "Idark".
_JOINED = re.compile(
    r"\b([vuij])(dark|light|fwd|rev|forward|reverse|raw|load|out|cell|mod|module|panel|dut|dc)\b"
)
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+")


@dataclass(frozen=True)
class Heading:
    role: str | None
    unit: Unit | None = None
    rest: tuple[str, ...] = ()  # The words that tell this column from another of its role.
    by_unit_alone: bool = False
    strange_unit: str = ""
    is_density: bool = False


def words_of(text: str) -> list[str]:
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return [word.lower() for word in _WORD.findall(plain)] + _JAPANESE.findall(text)


def spaced_names(line: str, count: int) -> list[str] | None:
    """Split a heading between spaces into so many names, some of which hold spaces themselves."""
    line = line.lstrip("# ").strip()
    names: list[str] = []
    for word in line.split():
        last = names[-1] if names else ""
        unit, role = unit_of(word), classify(last).role
        if last and (
            word[0] in "([/"
            or last.count("(") + last.count("[") > last.count(")") + last.count("]")
            or word.lower() in ("in", "en", "density")
            or last.endswith((" in", " en"))
            or (unit and unit.role == role and not classify(last).unit)
        ):
            names[-1] += f" {word}"
        else:
            names.append(word)
    if len(wide := re.split(r"\s*\t\s*| {2,}", line)) == count:
        return wide
    # Words left over at the end head an empty column, or are a remark.
    spare = {classify(name).role for name in names[count:]}
    return names if len(names) >= count and not spare.intersection(ELECTRICAL) else None


def _take_unit(text: str) -> tuple[Unit | None, str, str]:
    """Return the unit, how it was written, and the text without it."""
    for place in (DENSITY, *_PLACES):
        for match in place.finditer(text):
            written = match[0 if place is DENSITY else 1]
            if unit := unit_of(written):
                before = re.sub(r"\s(in|en)\s*$", "", text[: match.start()])
                return unit, written, f"{before} {text[match.end() :]}"
    unit = unit_of(text)
    return unit, text if unit else "", text


@lru_cache(maxsize=4096)
def classify(cell: str) -> Heading:
    text = unicodedata.normalize("NFKC", cell).strip(" \t#'\"\ufeff")
    if len(text) > 80:
        return Heading(None)
    unit, written, bare = _take_unit(text)
    bare = re.sub(r"[(\[]J[)\]]", "", bare)  # In brackets it is joules.
    words = _JOINED.sub(r"\1 \2", " ".join(words_of(bare))).split()
    is_density = bool(unit.per_square if unit else _PER_AREA.search(" ".join(words)))
    # Such a column may still be chosen by its shape or by --columns, and keeps its unit.
    unknown = Heading(None, unit, is_density=is_density)
    if NOT_A_TRACE.intersection(words) - ({"channel"} if unit else set()):
        return unknown
    roles = {ROLES[word] for word in words if word in ROLES}
    # German joins its words: Modulspannung.
    roles |= {ROLES[end] for end in ("spannung", "strom") if any(w.endswith(end) for w in words)}
    electrical = roles.intersection(ELECTRICAL)
    if unit and unit.role in roles:
        role = unit.role
    elif len(electrical) == 1:
        role = electrical.pop()
        # "Current A" and "Voltage A" name a curve A; that is no unit.
        words += words_of(written)
        unit = Unit(role) if _SPELLED_OUT.intersection(words) and not is_density else None
    elif unit and not electrical and (unit.role != "time" or not roles):
        rest = () if written == text else tuple(words)
        return Heading(unit.role, unit, rest, by_unit_alone=True, is_density=is_density)
    elif roles and not electrical and len(words) <= 3:
        role = min(roles, key=list(WORDS).index)
        if role != "time" and _QUANTITY.search(" ".join(words)):  # "Module temperature".
            return unknown
    else:
        return unknown
    others = [*_PLACES[0].findall(bare), *re.findall(r"(?:\sin\s|\s)(%|\w+/\w+)$", bare)]
    others += re.findall(r"[x×*] ?10+$|normali[sz]ed", bare, re.I)
    strange = next((other for other in others if _STRANGE.search(other.lower())), "")
    rest = tuple(word for word in words if ROLES.get(word) != role and not _PER_AREA.search(word))
    return Heading(
        role,
        unit,
        rest,
        strange_unit=strange if role in ELECTRICAL and not unit else "",
        is_density=is_density and role == "current",
    )
