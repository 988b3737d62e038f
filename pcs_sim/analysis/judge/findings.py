"""From a string's likeliest explanation to findings: the size, the cost and the runner-up."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from pcs_sim.analysis.judge.choose import SIZE_DOUBT, Choice
from pcs_sim.analysis.judge.model import Model
from pcs_sim.analysis.judge.signatures import SIGNATURES, Subject
from pcs_sim.analysis.judge.sound import ISC_PER_YEAR, Sound, at_stc
from pcs_sim.values import Array, Finding, Floors, Gauge, Kind

CLEAR_ODDS = 8.0  # Logarithms of odds, as all such figures here.
CLOSE_ODDS = 3.0  # A runner-up is at least a twentieth as likely.
CLEAR_SIZE = 1.5  # Times the floor.
LIMIT_SDS = 4.0  # About what it takes for a fault to be accepted.
COST_DOUBT = 0.15  # A cost is carried from dusk to full sun.
# The faults that are watched while too small to report, each by its shape near this ratio.
WATCHED = {Kind.SERIES_RESISTANCE: 0.1, Kind.SHUNT: 0.5, Kind.PID: 0.02, Kind.BYPASS_SHORT: 1.0}


@dataclass(frozen=True)
class Modelled:
    """What the model says of one string tonight."""

    findings: tuple[Finding, ...] = ()
    sizes: Mapping[Kind, float] = field(default_factory=dict)  # Even if not worth reporting.
    lost_cells_share: float = 0.0


def modelled(model: Model, choice: Choice, string: int, floors: Floors, rated: bool) -> Modelled:
    if string not in choice.found:
        return Modelled()
    suspect, ranked = choice.suspects[string], choice.explanations(string)
    # Allowing for a faint fault's own doubt can take all its odds away, and every rival's too.
    best = ranked[0] if ranked[0].odds > 0 else choice.found[string]
    findings, sizes, lost_cells = [], {}, 0.0
    full_sun = Subject(
        at_stc(model.state(suspect.turns), -1), model.builds[string], suspect.subject.rs_ohm
    )
    sound_w = float(_power_w(full_sun.sound, 0.0))
    for kind, posterior in best.posteriors.items():
        signature, effect = SIGNATURES[kind], suspect.effects[kind]
        low, sizes[kind], high = _quantiles(effect.size, posterior)
        ratio, floor = _quantiles(effect.ratio, posterior)[1], signature.floor(floors)
        by_day = signature.effect(full_sun)
        left_w = _power_w(full_sun.sound, by_day.voltage_v) * np.exp(np.ravel(by_day.light))
        least, lost, most = np.clip(_quantiles(1 - left_w / sound_w, posterior), 0, 1).tolist()
        if by_day.mildest_v is not None:
            mildest = 1 - _power_w(full_sun.sound, by_day.mildest_v) / sound_w
            least = max(_quantiles(mildest, posterior)[0], 0.0)
        lost_cells += lost * signature.takes_cells
        if ratio < floor:
            continue
        rival = next((one for one in ranked if one.odds > 0 and kind not in one.posteriors), None)
        lead = best.odds - (rival.odds if rival else 0.0)
        others = [k for k in (rival.posteriors if rival else ()) if k not in best.posteriors]
        is_clear = best.odds > CLEAR_ODDS and ratio >= CLEAR_SIZE * floor
        doubt = 0.0 if kind is Kind.BYPASS_SHORT else signature.doubt + SIZE_DOUBT
        costed = kind is not Kind.MISMATCH  # How dark those cells are by day does not show at dusk.
        cost_w = ((1 - COST_DOUBT) * least * sound_w, min((1 + COST_DOUBT) * most, 1) * sound_w)
        finding = Finding(
            kind,
            signature.evidence.format(size=sizes[kind], ratio=ratio),
            size=sizes[kind],
            size_unit=signature.unit,
            size_range=((1 - doubt) * low, (1 + doubt) * high),
            power_loss_ratio=lost if costed else None,
            power_loss_w=lost * sound_w if costed and rated else None,
            power_loss_range_w=cost_w if costed and rated else None,
            confidence="likely" if is_clear and (others or lead > CLOSE_ODDS) else "possible",
            runner_up=others[0] if others and lead < CLOSE_ODDS else None,
        )
        findings.append((lead, finding))
    findings.sort(key=lambda pair: -pair[0])
    return Modelled(tuple(finding for _, finding in findings), sizes, lost_cells)


def gauges(choice: Choice, string: int, floors: Floors) -> dict[Kind, Gauge]:
    """How near each fault is to being found, beyond normal ageing. Trends are drawn from these."""
    found = {}
    for kind, ratio in {**WATCHED, Kind.LOW_CURRENT: 0.2, Kind.BYPASS_LEAK: 1.0}.items():
        if seen := choice.estimate(string, kind, ratio):
            limit = max(SIGNATURES[kind].floor(floors), LIMIT_SDS * seen.sd)
            found[kind] = Gauge(seen.value, seen.sd, limit)
    return found


def ageing_per_year(model: Model, first: int, last: int, years: float) -> float:
    """The share of STC power lost in a year between two turns, the unseen loss of Isc included."""
    then, now = (model.lasting_state(turn) for turn in (first, last))
    kept = _power_w(at_stc(now, 0), 0.0) / _power_w(at_stc(then, 0), 0.0)
    return float(1 - kept * (1 + ISC_PER_YEAR * (now.years - then.years).item())) / years


def _power_w(sound: Sound, change_v: Array | float) -> Array:
    return np.asarray(((sound.voltage_v + change_v) * sound.current_a).max(axis=(-2, -1)))


def _quantiles(values: Array, posterior: Array) -> list[float]:
    """The ends of the 95 % interval, with the median between them."""
    order = np.argsort(values)
    at = np.searchsorted(np.cumsum(posterior[order]), [0.025, 0.5, 0.975])
    return [float(value) for value in values[order][np.minimum(at, len(order) - 1)]]
