"""Snow, leaves and shade. They take light as damage does, but they change and then they go."""

import math
from collections.abc import Sequence
from dataclasses import replace

from pcs_sim.lights.seen import Lights, Seen
from pcs_sim.values import Finding, Judgement, Kind

LOSS_OF_LIGHT = (Kind.MISMATCH, Kind.LOW_CURRENT)
# Cells in the dark cannot imitate these.
BEYOND_A_COVER = (Kind.OPEN_CIRCUIT, Kind.REVERSED_POLARITY, Kind.BYPASS_OPEN)
BEYOND_A_COVER_STRENGTH = 5.0  # Of Rs, in limits. The voltage flow hardly feels the light.
LASTING_DUSK_DAYS, LASTING_LOOK_DAYS = 20.9, 13.9  # A turn's hour moves a little.
# A shape is kept while these stay within so much.
SAME_DEPTH, SAME_LOG_CURRENT = 0.1, 0.22
FAINT_DEPTH = 0.15  # A step this shallow is counted on one day and missed on the next.
SHADE_DAYS = 100.0  # A sound look speaks for this long.
DUSK_SHADE = (
    "Some cells get less light at dusk, but not by daylight: a shadow that costs nothing. "
    "It hides the power at STC, and faults that it could imitate are left to the daylight look."
)
REMAINS = Finding(
    Kind.MISMATCH,
    "The curve still differs from its baseline, as it does under the last of a cover.",
    confidence="possible",
    may_be_cover=True,
)


def covers_of(seen: Seen) -> list[Finding]:
    """Dirt and thin snow bend a bright curve in ways that no fault's signature has."""
    kinds = (*LOSS_OF_LIGHT, Kind.UNEXPLAINED) if seen.measurement.daylight else LOSS_OF_LIGHT
    return [finding for finding in seen.judgement.findings if finding.kind in kinds]


def with_covers(tonight: Seen, past: Lights) -> Judgement:
    """Mark the losses of light that may yet pass, and leave out the faults that they imitate.

    past holds conclusive turns only.
    """
    judgement = tonight.judgement
    earlier = past.looks if tonight.measurement.daylight else past.dusks
    covers = covers_of(tonight)
    others = [f for f in judgement.findings if f not in covers]
    known = {f.kind for f in earlier[-1].judgement.findings} if earlier else set()
    certain = [f for f in others if f.kind in known or _is_beyond_a_cover(f, tonight)]
    was_covered = bool(earlier and (earlier[-1].passing or earlier[-1].judgement.dusk_shade))
    if past.looks and not tonight.measurement.daylight:  # At dusk one dark cell looks like a leak.
        was_covered |= bool(past.looks[-1].passing and past.looks[-1].measurement.steps)
    if not covers and not (was_covered and certain != others):
        return judgement
    if covers and _is_dusk_shade(tonight, past):
        return replace(
            judgement,
            findings=tuple(certain),
            pmp_stc_w=None,
            pmp_stc_sd_w=None,
            notes=(*judgement.notes, DUSK_SHADE),
            dusk_shade=True,
        )
    if _has_lasted(tonight, earlier):
        lasting = (replace(f, confidence="confirmed") for f in covers)
        return replace(judgement, findings=(*lasting, *others))
    passing = (replace(f, may_be_cover=True) for f in covers)
    return replace(judgement, findings=(*certain, *(passing if covers else [REMAINS])))


def _is_beyond_a_cover(finding: Finding, tonight: Seen) -> bool:
    if finding.kind is Kind.OPEN_CLUSTER:
        return tonight.measurement.was_driven
    if finding.kind is Kind.SERIES_RESISTANCE and tonight.measurement.was_driven:
        gauge = tonight.judgement.gauges.get(finding.kind)
        return gauge is not None and gauge.strength >= BEYOND_A_COVER_STRENGTH
    return finding.kind in BEYOND_A_COVER


def _is_dusk_shade(tonight: Seen, past: Lights) -> bool:
    """Daylight found no loss of light, between two dusks that showed the same one."""
    if tonight.measurement.daylight or not past.looks or covers_of(look := past.looks[-1]):
        return False
    current = look.judgement.gauges.get(Kind.LOW_CURRENT)
    if _log_current(tonight) < 0 and (current is None or current.strength >= 1):
        return False  # That look could not rule a loss of current out.
    before = [dusk for dusk in past.dusks if dusk.unix_time_s < look.unix_time_s][-1:]
    return look.days_until(tonight) < SHADE_DAYS and any(
        (covers_of(dusk) or dusk.judgement.dusk_shade) and _has_shape_of(tonight, dusk)
        for dusk in before
    )


def _has_lasted(tonight: Seen, earlier: Sequence[Seen]) -> bool:
    days = LASTING_LOOK_DAYS if tonight.measurement.daylight else LASTING_DUSK_DAYS
    for seen in reversed(earlier):
        if not covers_of(seen):
            break
        if any(f.confidence == "confirmed" for f in covers_of(seen)):
            return True  # It had lasted already, and damage that grows is still damage.
        if not _has_shape_of(tonight, seen):
            break
        if seen.days_until(tonight) >= days:
            return True
    return False


def _has_shape_of(one: Seen, other: Seen) -> bool:
    shallow, deep = sorted(seen.measurement.step_depth_ratio for seen in (one, other))
    current = _log_current(one) - _log_current(other)
    is_same_step = deep - shallow <= SAME_DEPTH or deep <= FAINT_DEPTH
    return is_same_step and abs(current) <= SAME_LOG_CURRENT


def _log_current(seen: Seen) -> float:
    """Against the neighbours. Dusk's shade has no finding to go by, only a gauge."""
    shares = [f.size or 0.0 for f in seen.judgement.findings if f.kind is Kind.LOW_CURRENT]
    if seen.judgement.dusk_shade and (gauge := seen.judgement.gauges.get(Kind.LOW_CURRENT)):
        shares = [gauge.change] if gauge.strength >= 1 else []
    return math.log(max(1 - sum(shares), 0.01))
