"""Finding a module in a list by its name, as a person types it."""

import math
import re
from collections.abc import Collection
from difflib import get_close_matches
from functools import cache

COMPANY_WORDS = frozenset(("inc", "co", "corp", "ltd", "llc", "gmbh"))
_WORD = re.compile(r"[a-z0-9]+")  # "lr6", "72ph" and "370m" in "lr6-72ph-370m".
_PART = re.compile(r"[a-z]+|[0-9]+")  # "jkm", "370" and "m" in "jkm370m".
_WATTS = re.compile(r"(?<=\d\d) ?wp?$")  # The " wp" of "longi 370 wp".


def named_by(typed: str, names: Collection[str]) -> list[str]:
    """Return the names that the text spells out. The maker may be shortened, but not the model:
    a part of a model's name may belong to a module that is not in the list.
    """
    if typed in names:  # Some names differ only in punctuation.
        return [typed]
    wanted, words = _key(typed), _words(typed)
    if not words:
        return []
    same = [name for name in names if _key(name) == wanted]
    same = same or [name for name in names if _key(name).endswith(wanted)]
    return same or [name for name in names if _spells_out(words, name)]


def nearest(typed: str, names: Collection[str]) -> list[str]:
    """Return the names that share the most telling words with the text, the shortest first."""
    scores: dict[str, float] = {}
    for word in _words(_WATTS.sub("", typed.lower().strip())):
        for part, having in _holders(word, names).items():
            # A rare word tells more than a common one, and a maker more than a number.
            weight = math.log(1 + len(names) / len(having))
            for name in having:
                is_maker = part.isalpha() and (len(part) > 3 or _key(name).startswith(part))
                scores[name] = scores.get(name, 0.0) + (3 * weight if is_maker else weight)
    best = max(scores.values(), default=0.0)
    found = [name for name, score in scores.items() if score > best - 1e-9]
    return sorted(found, key=lambda name: (len(_key(name)), name))


def _holders(word: str, names: Collection[str]) -> dict[str, list[str]]:
    """The names that have this word, and those that have each of its parts or a near spelling."""
    having = [name for name in names if _places(word, name)]
    found = {word: having} if having else {}
    if len(parts := _PART.findall(word)) > 1:
        for part in parts:
            found |= _holders(part, names)
    if found or len(parts) > 1:
        return found
    if having := [name for name in names if word.isalpha() and word in _key(name)]:
        return {word: having}
    spellings = {part for name in names for part in _PART.findall(name.lower())}
    near = get_close_matches(word, spellings, 1, 0.75) if word.isalpha() else []
    return _holders(near[0], names) if near else {}


def _spells_out(words: list[str], name: str) -> bool:
    if not all(word in _key(name) for word in words):
        return False
    places = [_places(word, name) for word in words]
    # The model starts at the first word that has a digit, after the maker's first.
    spaced = name.split()
    start = next((k for k, w in enumerate(spaced) if k and any(map(str.isdigit, w))), -1)
    model = range(len(_key("".join(spaced[:start]))), len(_key(name)))
    return all(places) and set[int]().union(*places).issuperset(model)


def _places(word: str, name: str) -> set[int]:
    """Where in the name's key the word stands whole: "370" is in "JKM370M", but "37" is not."""
    key = _key(name)
    if word not in key:
        return set()
    edges = [0]
    for part in _PART.findall(name.lower()):
        edges.append(edges[-1] + len(part))
    starts = [edge for edge in edges if key.startswith(word, edge) and edge + len(word) in edges]
    return {place for start in starts for place in range(start, start + len(word))}


def _words(text: str) -> list[str]:
    """A company's legal form is left out. The same letters inside a model's name are not."""
    spaced = [part for part in text.lower().split() if part.strip(".,_") not in COMPANY_WORDS]
    return _WORD.findall(" ".join(spaced))


@cache
def _key(name: str) -> str:
    return "".join(_WORD.findall(name.lower()))
