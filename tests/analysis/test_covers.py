"""Covers, darkness and the two lights, on made-up judgements."""

from dataclasses import replace

import pytest

from pcs_sim.analysis import Case
from pcs_sim.analysis.judge.both import with_both_lights
from pcs_sim.lights import Lights, Seen, both_lights
from pcs_sim.results import make_result
from pcs_sim.values import (
    Finding,
    Floors,
    Gauge,
    Judgement,
    Kind,
    Light,
    Measurement,
    Profile,
    Step,
    StringInfo,
    Verdict,
)

DAY_S = 86400.0
INFO = StringInfo(isc_stc_a=10, imp_stc_a=9.5, vmp_stc_v=300)
DRIVEN = Profile((1.0, 9.0), (300.0, 380.0), (0.1, -9.0))


class String:
    """Takes turns one after another, as a store does."""

    def __init__(self):
        self.past = Lights()

    def dusk(self, day, *kinds, depth=0.0, gauges=None):
        return self._turn(day + 0.75, Measurement(profile=DRIVEN), kinds, depth, gauges or {})

    def look(self, day, *kinds, depth=0.0):
        return self._turn(day + 0.65, Measurement(daylight=True), kinds, depth, {})

    def _turn(self, day, now, kinds, depth, gauges):
        if depth:
            now, kinds = replace(now, steps=(Step(200, 190, depth, 0.7),)), (Kind.MISMATCH, *kinds)
        findings = tuple(Finding(kind, "", power_loss_ratio=0.2) for kind in kinds)
        verdict = Verdict.SUSPECT if findings else Verdict.HEALTHY
        alone = Judgement(verdict, findings, gauges, pmp_stc_w=3000.0, baseline="measured")
        case = Case(now, INFO, unix_time_s=day * DAY_S)
        (judgement,) = with_both_lights([case], [alone], [self.past], 1, Floors())
        light = "looks" if now.daylight else "dusks"
        turns = (*getattr(self.past, light), Seen(day * DAY_S, now, judgement))
        self.past = replace(self.past, **{light: turns})
        self.look_in_days = judgement.look_in_days
        return make_result(None, "1", None, now, both_lights(self.past))


def kinds(result):
    return [finding.kind for finding in result.findings]


def test_a_loss_of_light_is_watched_until_it_has_kept_its_shape_for_three_weeks():
    string = String()
    results = [string.dusk(day, depth=0.5 + 0.03 * (day % 2)) for day in range(23)]
    assert {(r.verdict, r.urgency) for r in results[:21]} == {("suspect", "watch")}
    assert "snow, leaves or shade" in results[0].findings[0].evidence
    assert {(r.verdict, r.urgency) for r in results[21:]} == {("fault", "next_visit")}


def test_snow_that_melts_slowly_never_calls_for_a_visit():
    string = String()
    assert not any(string.dusk(day, depth=0.8 - 0.01 * day).needs_visit for day in range(50))
    assert string.dusk(50).verdict == "healthy"


def test_a_cover_that_comes_and_goes_is_not_intermittent():
    string = String()
    verdicts = [string.dusk(day, depth=0.5 * (day % 2)).verdict for day in range(1, 7)]
    assert verdicts == ["suspect", "healthy"] * 3


@pytest.mark.parametrize(("later", "depth", "visit"), [(13, 0.3, 0), (14, 0.3, 1), (14, 0.45, 0)])
def test_two_like_looks_a_fortnight_apart_call_for_a_visit(later, depth, visit):
    string = String()
    string.dusk(0)
    assert not string.look(1, depth=0.3).needs_visit
    assert string.look(1 + later, depth=depth).needs_visit == visit


def test_a_faint_step_keeps_its_shape_even_on_a_day_when_it_is_not_counted():
    string = String()
    string.dusk(0)
    string.look(1, depth=0.12)
    string.look(8, Kind.MISMATCH)
    assert string.look(15, depth=0.11).needs_visit


def test_a_look_that_clears_a_loss_of_light_is_repeated_once():
    string = String()
    string.dusk(0)
    string.look(1, depth=0.12)
    assert (string.look(3).verdict, string.look_in_days) == ("healthy", 7)
    assert (string.look(10).verdict, string.look_in_days) == ("healthy", 90)


def test_a_cover_that_changes_for_weeks_is_looked_at_only_weekly():
    string, pauses = String(), []
    string.dusk(0)
    for k in range(14):
        assert not string.look(1 + 2 * k, depth=0.2 + 0.2 * (k % 2)).needs_visit
        pauses.append(string.look_in_days)
    assert pauses == [*[2] * 12, 7, 7]


def test_a_cover_brings_no_electrical_name_not_even_as_it_goes():
    string = String()
    assert kinds(string.dusk(0, Kind.BYPASS_LEAK, depth=0.6)) == ["mismatch"]
    remains = string.dusk(1, Kind.SHUNT)
    assert (kinds(remains), remains.needs_visit) == (["mismatch"], False)
    # What is still there after three weeks was no cover.
    last = [string.dusk(day, Kind.SHUNT) for day in range(2, 25)][-1]
    assert (kinds(last), last.verdict) == (["shunt"], "fault")


def test_a_leaf_that_only_daylight_sees_as_a_step_is_no_shunt_at_dusk():
    string = String()
    string.dusk(0)
    string.look(1, depth=0.3)
    assert kinds(string.dusk(1, Kind.SHUNT)) == ["mismatch"]
    assert string.look(3).verdict == "healthy"


def test_a_leak_that_began_under_snow_is_not_taken_for_a_shadow_at_dusk():
    string = String()
    string.dusk(0, depth=0.6)
    string.dusk(1, Kind.BYPASS_LEAK)
    string.look(2)
    last = [string.dusk(day, Kind.BYPASS_LEAK) for day in range(2, 25)][-1]
    assert (kinds(last), last.verdict) == (["bypass_leak"], "fault")


def test_a_cover_hides_neither_a_known_fault_nor_a_hot_joint():
    string = String()
    string.dusk(0, Kind.BYPASS_SHORT)
    hot = {Kind.SERIES_RESISTANCE: Gauge(0.5, 0.01, 0.04)}
    result = string.dusk(1, Kind.BYPASS_SHORT, Kind.SERIES_RESISTANCE, depth=0.5, gauges=hot)
    assert set(kinds(result)) == {"bypass_short", "series_resistance", "mismatch"}


def test_a_shadow_that_falls_only_at_dusk_costs_nothing():
    string = String()
    string.dusk(0, depth=0.4)
    assert string.look_in_days == 0
    assert string.look(1).verdict == "healthy"
    for day in (1, 30, 60):
        result = string.dusk(day, Kind.BYPASS_LEAK, depth=0.4)
        assert (result.verdict, string.look_in_days) == ("healthy", None)
    assert "a shadow that costs nothing" in result.notes[-1]
    assert (string.dusk(90, depth=0.8).verdict, string.look_in_days) == ("suspect", 0)


def test_a_sound_dusk_does_not_clear_what_only_daylight_sees():
    string = String()
    string.dusk(0)
    string.look(1, depth=0.3)
    result = string.dusk(1)
    assert (kinds(result), result.pmp_stc_w) == (["mismatch"], pytest.approx(2400))
    assert string.look(3).verdict == "healthy"


def test_dusk_clears_snow_that_it_saw_for_itself_and_asks_for_a_look():
    string = String()
    string.dusk(0, depth=0.6)
    string.look(1, depth=0.6)
    assert (string.dusk(2).verdict, string.look_in_days) == ("healthy", 0)


def test_a_sound_look_does_not_clear_what_only_dusk_sees():
    string = String()
    string.dusk(0, Kind.SHUNT)
    assert kinds(string.look(1)) == ["shunt"]


def test_a_look_leaves_electrical_names_to_dusk():
    string = String()
    string.dusk(0)
    assert kinds(string.look(1, Kind.PID)) == ["unexplained"]
    assert kinds(string.dusk(1, Kind.SERIES_RESISTANCE)) == ["series_resistance"]


def dark_evening(dark, strings, temperature_c):
    opened = Judgement(Verdict.FAULT, (Finding(Kind.OPEN_CIRCUIT, ""),))
    cases = [
        Case(Measurement(wiring=Kind.OPEN_CIRCUIT if k else None, temperature_c=temperature_c))
        for k in dark
    ]
    alone = [opened if k else Judgement(Verdict.HEALTHY) for k in dark]
    judged = with_both_lights(cases, alone, [Lights()] * len(dark), strings, Floors())
    return judged[0].no_light, make_result(None, "1", None, cases[0].measurement, judged[0])


def test_only_every_string_of_the_site_makes_no_light():
    no_light, result = dark_evening([True, True], 2, 0.0)
    assert (no_light, result.findings) == (True, ())
    for dark, strings in (([True, False], 2), ([True, True], 3), ([True], 1)):
        no_light, result = dark_evening(dark, strings, 0.0)
        assert (no_light, result.urgency) == (False, "now")


@pytest.mark.parametrize(("temperature_c", "names_snow"), [(-2.0, True), (20.0, False)])
def test_in_frost_the_advice_on_a_dark_string_names_snow(temperature_c, names_snow):
    _, result = dark_evening([True, False], 2, temperature_c)
    assert ("snow" in result.findings[0].action) is names_snow


def looks_at(shares):
    """Three strings in even light. The first gives these shares, after three sound looks."""
    pasts = [Lights()] * 3
    for day, share in enumerate([1, 1, 1, *shares], 1):
        cases = [
            Case(Measurement(light=Light(0, 2.5 * own, 0), daylight=True), INFO, None, day * DAY_S)
            for own in (share, 1, 1)
        ]
        judged = with_both_lights(cases, [Judgement(Verdict.HEALTHY)] * 3, pasts, 3, Floors())
        assert not any(judgement.findings for judgement in judged[1:])
        assert day > 3 or not judged[0].findings
        if day > 3:
            yield judged[0]
        for k, (case, judgement) in enumerate(zip(cases, judged, strict=True)):
            looks = (*pasts[k].looks, Seen(day * DAY_S, case.measurement, judgement))
            pasts[k] = Lights((), looks, looks[:3])


def looks_until_found(share):
    """None if never."""
    for count, judgement in enumerate(looks_at([share] * 11), 1):
        if judgement.findings:
            assert judgement.findings[0].power_loss_ratio == pytest.approx(1 - share)
            return count
        if judgement.look_in_days > 1:
            break
    return None


def test_a_small_loss_of_current_asks_for_looks_until_it_is_certain():
    assert looks_until_found(0.7) == 1
    assert 2 < looks_until_found(0.88) < 8
    assert looks_until_found(0.97) is None


def test_a_loss_of_current_that_only_earlier_looks_show_is_looked_at_again_the_next_day():
    *_, covered, thawed = looks_at([0.87] * 5 + [1])
    assert (len(covered.findings), covered.look_in_days) == (1, 2)
    assert (len(thawed.findings), thawed.look_in_days) == (1, 1)
