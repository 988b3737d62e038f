"""Choosing among "sound", each fault and likely pairs, by marginal likelihood."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pcs_sim.analysis.judge.model import Model
from pcs_sim.analysis.judge.readings import FLAT, LIGHT, POINTS, SLOTS, VOLTAGES
from pcs_sim.analysis.judge.signatures import SIGNATURES, Effect, Subject
from pcs_sim.values import Array, Kind, Value

# A fault must explain the readings e to this power times better than "sound" does.
EVIDENCE = 5.0
LEAST_COST = 3.0  # The same for a fault that is to be expected.
PAIR_SIZES = 2.0  # The least that not knowing two sizes takes from a pair's evidence.
LEAST_SHORT = 0.4  # A string that lacks this much of a cluster is tried with a short.
SIZE_DOUBT = 0.03  # The true size lies between two of the grid's.


@dataclass(frozen=True)
class Explanation:
    """One string's faults, each with the probability of every size on its grid."""

    posteriors: Mapping[Kind, Array]
    odds: float  # The logarithm of its odds against "sound".
    changes: Mapping[Kind, Array]  # What the likeliest sizes do to the readings.


SOUND = Explanation({}, 0.0, {})


class Suspect:
    """One string's judged readings, with every signature worked out on them."""

    def __init__(self, model: Model, string: int) -> None:
        self.turns = (model.string == string) & model.judged.any(axis=1)
        self.subject = Subject(model.sound(self.turns), model.builds[string])
        self.rows = np.nonzero(self.turns[np.nonzero(model.judged)[0]])[0]
        # A signature's error is smooth along the curve, and much the same on every evening.
        turn, slot = np.nonzero(model.judged[self.turns])
        self._is_voltage = slot < POINTS
        log_a = np.log(self.subject.sound.surplus_a[turn, slot * self._is_voltage])
        place = np.where(self._is_voltage, log_a, 100.0 * slot)
        self._alike = np.exp(-0.5 * (place[:, None] - place) ** 2) + 0.03 * np.eye(len(slot))
        self.effects: dict[Kind, Effect] = {}
        self.changes: dict[Kind, Array] = {}
        for kind, signature in SIGNATURES.items():
            effect = signature.effect(self.subject)
            change = np.zeros((len(effect.size), int(self.turns.sum()), SLOTS))
            change[..., VOLTAGES] = effect.voltage_v
            change[..., FLAT, None], change[..., LIGHT, None] = effect.flat_s, effect.light
            if len(change):
                self.effects[kind], self.changes[kind] = effect, change[:, model.judged[self.turns]]

    def log_prior(self, kind: Kind) -> Array:
        weight = self.effects[kind].weight
        return np.asarray(np.log(weight / weight.sum()))

    def explanation(self, posteriors: Mapping[Kind, Array], odds: float) -> Explanation:
        likeliest = {k: self.changes[k][np.argmax(p)] for k, p in posteriors.items()}
        return Explanation(posteriors, odds, likeliest)

    def doubt(self, explanation: Explanation) -> Array:
        """The covariance of what a real fault does beyond its signature."""
        total = np.zeros(self._alike.shape)
        for kind, change in explanation.changes.items():
            # Where the signature dies away or changes sign, the real fault need not.
            typical_v = np.abs(change[self._is_voltage]).sum() / max(self._is_voltage.sum(), 1)
            size = SIGNATURES[kind].doubt * np.hypot(change, typical_v / 3 * self._is_voltage)
            total += np.outer(size, size) * self._alike + np.outer(change, change) * SIZE_DOUBT**2
        return total


class Choice:
    """Accept the best explanation, take it out of the readings, and look again."""

    def __init__(self, model: Model, known: Sequence[Sequence[Kind]]) -> None:
        self._model, self._known = model, known
        self.found: dict[int, Explanation] = {}
        self._take_in()
        # Until it is explained, a large fault would make the neighbours look odd too.
        alone = {k: one for k in self.suspects if (one := self._best(k, *self._alone(k)))}
        self._start(alone)
        self._try_from(self._with_shorts(alone))
        self._try_from(self._on_all() or None)
        if self.found:  # It had also put the first linearisation out.
            model.linearise(self._change, self._doubt)
            self._take_in()
            self._improve()
        model.settle(self._change, self._doubt)

    def explanations(self, string: int) -> list[Explanation]:
        """Best first, with the other strings' faults taken out."""
        return self._ranked(string, *self._own(string))

    def _ranked(self, string: int, pull: Array, precision: Array) -> list[Explanation]:
        suspect = self.suspects[string]
        fits = {k: _fit(change, pull, precision) for k, change in suspect.changes.items()}
        scores = {kind: fit + suspect.log_prior(kind) for kind, fit in fits.items()}
        costs = {kind: self._cost(kind, string) for kind in scores}
        found = []
        for kind, score in scores.items():
            evidence, posterior = _marginal(score)
            found.append(suspect.explanation({kind: posterior}, evidence - costs[kind]))
        most = _most(pull, precision) - 2 * EVIDENCE - PAIR_SIZES
        if most > max(0.0, *(one.odds for one in found)):
            for first, second in _pairs(list(scores)):
                evidence, both = _paired(suspect, scores, first, second, precision)
                found.append(suspect.explanation(both, evidence - costs[first] - costs[second]))
        return sorted(found, key=lambda one: -one.odds)

    def estimate(self, string: int, kind: Kind, ratio: float) -> Value | None:
        """How much of a fault there is, however little, judging by its shape near this ratio."""
        suspect = self.suspects[string]
        if kind not in suspect.effects:
            return None
        (pull, precision), ratios = self._own(string), suspect.effects[kind].ratio
        nearest = int(np.argmin(np.abs(ratios - ratio)))
        shape = suspect.changes[kind][nearest] / max(float(ratios[nearest]), 1e-12)
        for other, change in self.found.get(string, SOUND).changes.items():
            pull = pull - precision @ change * (other is not kind)
        information = float(shape @ precision @ shape)
        if information <= 1e-12:
            return None
        return Value(float(shape @ pull) / information, information**-0.5)

    def support(self, string: int, other: "Choice") -> float:
        """How much better than "sound" the other's explanation fits our readings; a logarithm."""
        if string not in other.found:
            return 0.0
        changes, sizes = self.suspects[string].changes, other.found[string].posteriors
        change = np.sum([changes[kind][np.argmax(p)] for kind, p in sizes.items()], axis=0)
        return float(_fit(change[None], *self._own(string))[0])

    def _take_in(self) -> None:
        model = self._model
        self._departure, self._covariance = model.departure()
        judged = np.unique(model.string[model.judged.any(axis=1)])
        self.suspects = {int(string): Suspect(model, int(string)) for string in judged}
        self._update()

    def _update(self) -> None:
        self._change, self._doubt = np.zeros(len(self._departure)), np.zeros(self._covariance.shape)
        for string, one in self.found.items():
            suspect = self.suspects[string]
            self._change[suspect.rows] = np.sum(list(one.changes.values()), axis=0)
            self._doubt[np.ix_(suspect.rows, suspect.rows)] = suspect.doubt(one)
        self._precision: Array = np.linalg.inv(self._covariance + self._doubt).astype(float)
        self._pull = self._precision @ (self._departure - self._change)

    def _own(self, string: int) -> tuple[Array, Array]:
        rows = self.suspects[string].rows
        precision = self._precision[np.ix_(rows, rows)]
        return self._pull[rows] + precision @ self._change[rows], precision

    def _alone(self, string: int) -> tuple[Array, Array]:
        """The same as if the other strings had not been measured tonight."""
        rows = self.suspects[string].rows
        precision = np.linalg.inv(self._covariance[np.ix_(rows, rows)]).astype(float)
        return precision @ self._departure[rows], precision

    def _best(self, string: int, pull: Array, precision: Array) -> Explanation | None:
        if _most(pull, precision) < LEAST_COST:
            return None
        best = self._ranked(string, pull, precision)[0]
        return best if best.odds > 0 else None

    def _cost(self, kind: Kind, string: int) -> float:
        """A fault that all the other strings have is no surprise on this one."""
        if kind is Kind.OPEN_CLUSTER and kind in self._known[string]:
            return 0.0  # A broken joint does not heal, and is now probed too gently to tell anew.
        others = [kind in self.found.get(k, SOUND).posteriors for k in self.suspects if k != string]
        if SIGNATURES[kind].spreads and others and all(others):
            return LEAST_COST
        return EVIDENCE + SIGNATURES[kind].rarity

    def _start(self, found: dict[int, Explanation]) -> None:
        self.found = dict(found)
        self._update()
        self._improve()

    def _improve(self) -> None:
        """Explain one string at a time, given all the others, until nothing changes."""
        for _ in range(2 * len(self.suspects) + 1):
            before = self._kinds()
            for string in [*self.found]:
                best = self._best(string, *self._own(string))
                del self.found[string]
                self.found |= {string: best} if best else {}
                self._update()
            rest = (k for k in self.suspects if k not in self.found)
            odd = {k: one for k in rest if (one := self._best(k, *self._own(k)))}
            if odd:
                worst = max(odd, key=lambda string: odd[string].odds)
                self.found[worst] = odd[worst]
                self._update()
            if self._kinds() == before:
                return

    def _kinds(self) -> set[tuple[int, Kind]]:
        return {(string, kind) for string, one in self.found.items() for kind in one.posteriors}

    def _on_all(self) -> dict[int, Explanation]:
        """What every string has, no one of them stands out for."""
        suspects, best = list(self.suspects.values()), (0.0, Kind.PID, 0)
        if len(suspects) < 2 or len(self.found) == len(suspects):
            return {}
        pull = self._precision @ self._departure
        for kind in SIGNATURES:
            if count := min(len(suspect.changes.get(kind, ())) for suspect in suspects):
                change = np.zeros((count, len(pull)))
                for suspect in suspects:
                    change[:, suspect.rows] = suspect.changes[kind][:count]
                score = _fit(change, pull, self._precision) + suspects[0].log_prior(kind)[:count]
                best = max(best, (_marginal(score)[0] - EVIDENCE, kind, int(np.argmax(score))))
        odds, kind, size = best
        return {
            string: suspect.explanation(
                {kind: np.eye(1, len(suspect.changes[kind]), size)[0]}, odds
            )
            for string, suspect in self.suspects.items()
            if odds > 0
        }

    def _with_shorts(self, known: dict[int, Explanation]) -> dict[int, Explanation] | None:
        """A short looks like warmth, so count them from the string with the most voltage."""
        short, suspects = Kind.BYPASS_SHORT, self.suspects
        if len(suspects) < 2 or not all(short in one.changes for one in suspects.values()):
            return None
        shorts, starts = {}, {}
        for string, suspect in suspects.items():
            one, shape = known.get(string, SOUND), suspect.changes[short][0]
            starts[string] = {k: p for k, p in one.posteriors.items() if k is not short}
            left = self._departure[suspect.rows] - sum(one.changes[k] for k in starts[string])
            shorts[string] = shape @ left / (shape @ shape + 1e-30)
        for string, suspect in suspects.items():
            if (count := shorts[string] - min(shorts.values())) > LEAST_SHORT:
                off = np.abs(suspect.effects[short].size - count)
                starts[string][short] = np.eye(len(off))[off.argmin()]
        if all((short in starts[k]) == ((k, short) in self._kinds()) for k in suspects):
            return None
        return {k: suspects[k].explanation(start, 0.0) for k, start in starts.items() if start}

    def _try_from(self, start: dict[int, Explanation] | None) -> None:
        """Changing one string at a time cannot reach every answer, so start elsewhere too."""
        if start is not None:
            before, standing = self.found, self._standing()
            self._start(start)
            if self._standing() < standing:
                self.found = before
                self._update()

    def _standing(self) -> float:
        """The logarithm of the probability of all that is found, to compare two such wholes."""
        total = np.linalg.slogdet(self._precision)[1] - self._pull @ (
            self._departure - self._change
        )
        kinds = [kind for one in self.found.values() for kind in one.posteriors]
        # One cause may well strike every string, but is less likely to strike just these.
        partly = sum(kinds.count(kind) < len(self.suspects) for kind in kinds)
        by_chance = sum(not SIGNATURES[kind].spreads for kind in kinds)
        return float(total / 2) - EVIDENCE * len(set(kinds)) - partly - by_chance - len(kinds) / 2


def _fit(changes: Array, pull: Array, precision: Array) -> Array:
    """The log-likelihood of each row of changes, less that of no change."""
    return np.asarray(changes @ pull - ((changes @ precision) * changes).sum(axis=1) / 2)


def _most(pull: Array, precision: Array) -> float:
    """The most that any explanation could gain: all of the string's departure."""
    return float(pull @ np.linalg.solve(precision, pull)) / 2


def _marginal(scores: Array) -> tuple[float, Array]:
    top = float(scores.max())
    weights = np.exp(scores - top, out=np.zeros(scores.shape), where=scores > top - 25)
    total = weights.sum()
    return top + math.log(total), weights / total


def _pairs(kinds: Sequence[Kind]) -> Iterator[tuple[Kind, Kind]]:
    for k, first in enumerate(kinds):
        for second in kinds[k + 1 :]:
            if SIGNATURES[first].combines or SIGNATURES[second].combines:
                yield first, second


def _paired(
    suspect: Suspect, scores: Mapping[Kind, Array], first: Kind, second: Kind, precision: Array
) -> tuple[float, dict[Kind, Array]]:
    """Two faults' signatures add, so their scores do too, less what they have in common."""
    overlap = suspect.changes[first] @ precision @ suspect.changes[second].T
    evidence, joint = _marginal(scores[first][:, None] + scores[second] - overlap)
    return evidence, {first: joint.sum(axis=1), second: joint.sum(axis=0)}
