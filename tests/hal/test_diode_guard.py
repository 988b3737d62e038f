"""The guard of the bypass diodes, on probes that are made up. `make mutants` runs these."""

import math
from dataclasses import astuple, replace

import numpy as np
import pytest

from hal import Capture
from hal.diode_guard import DiodeGuard
from hal.limits import StringRatings

TEN_MODULES = StringRatings(600, 30, 40, isc_a=9, voc_v=380, imp_a=8.45, vmp_v=310, cable_ohm=0.3)
HEADROOM_V = 0.95 * 40 - 380 / 30
VOC_V, LIGHT_A, NOW_S, INTERVAL_S = 325.0, 0.2, 100.0, 2.5e-4
DIODES_V, RS_OHM = 600 * 1.2 * 0.0253, 3.0  # What the made-up string really has.
SILENT = Capture(0.0, INTERVAL_S, np.zeros(400), np.zeros(400))


def noisy(samples=400, interval_s=5e-4, hum=1.0):
    """Mains hum, a tone that stands in for white noise, and an offset in the current."""
    k = np.arange(samples)
    wave = hum * np.sin(2 * np.pi * 50 * interval_s * k) + np.sin(k**2.0)
    return Capture(0.0, interval_s, 0.05 * wave, 0.004 + 0.002 * wave)


def probe(current_a, joint_ohm=0.0, after_s=1.0, change=0.0, samples=32):
    """The current changes by this share while it is captured."""
    backward_a = current_a * (1 + change * np.linspace(-0.5, 0.5, samples))
    voltage_v = (
        VOC_V + DIODES_V * np.log1p(backward_a / LIGHT_A) + (RS_OHM + joint_ohm) * backward_a
    )
    return Capture(NOW_S + after_s, INTERVAL_S, voltage_v, -backward_a)


def flat(voltage_v, current_a, samples=32):
    return Capture(NOW_S, INTERVAL_S, np.full(samples, voltage_v), np.full(samples, -current_a))


def guard(*probes, quiet=SILENT, voc_v=VOC_V, facts=(LIGHT_A, None, 0.0), **ratings):
    made = DiodeGuard(replace(TEN_MODULES, **ratings), voc_v, NOW_S, quiet)
    if facts:
        made.describe(*facts)
    for capture in probes:
        made.learn(capture)
    return made


def allowed(made, after_s=0.0, **options):
    return astuple(made.allowance(NOW_S + after_s, **options))


@pytest.mark.parametrize(("voc_v", "cluster_v"), [(325, 380 / 30), (360, 1.15 * 360 / 30)])
def test_at_first_the_terminals_may_rise_by_one_diodes_headroom(voc_v, cluster_v):
    open_v = voc_v + 0.95 * 40 - cluster_v
    for quiet in (SILENT, None):
        assert allowed(guard(voc_v=voc_v, quiet=quiet)) == pytest.approx((open_v, 0, open_v))


def test_a_group_may_already_hold_a_blocked_string_3_percent_above_its_voc():
    assert allowed(guard(parallel=2))[0] == pytest.approx(VOC_V + HEADROOM_V - 0.03 * VOC_V)


def test_that_allowance_shrinks_with_the_share_and_as_the_light_fades():
    faded_v = 1.25 * 600 * 0.025693 * 0.009 * 10
    open_v = allowed(guard(), 10, share=0.5)[0]
    assert open_v == pytest.approx(VOC_V + HEADROOM_V / 2 - faded_v, abs=1e-3)


@pytest.mark.parametrize(
    ("capture", "options"),
    [
        (flat(335, 1), {"quiet": None}),
        (flat(335, 1), {"parallel": 2}),
        (flat(335, 1, samples=18), {}),  # Only seven are left once it has settled.
        (flat(335, 0), {}),
        (flat(335, 0.004), {"quiet": replace(noisy(), current_a=0.1 * noisy().voltage_v - 0.004)}),
    ],
    ids=["no zero", "a group", "too short", "no current", "lost in the noise"],
)
def test_a_probe_that_proves_nothing_allows_nothing(capture, options):
    assert allowed(guard(capture, **options)) == allowed(guard(**options))
    assert allowed(guard(**options))[1] == 0


def test_a_probe_with_no_current_is_not_the_foot_of_a_later_slope():
    assert allowed(guard(flat(380, 0), flat(385, 2))) == allowed(guard(flat(385, 2)))


def test_a_string_that_shows_no_resistance_at_all_is_given_a_micro_ohm():
    limit_a = allowed(guard(flat(VOC_V, 2), facts=None), share=1e-7)[1]
    assert limit_a == pytest.approx(1e-7 * HEADROOM_V / 1e-6)


def test_a_step_may_go_back_to_a_probe_whose_current_is_just_allowed():
    made = guard(flat(VOC_V + 29, 1), flat(VOC_V + 30, 2), facts=None)
    assert allowed(made, share=1 / HEADROOM_V) == (VOC_V + 1, 1, VOC_V + 29)


def test_a_diode_with_no_headroom_is_allowed_no_current():
    made = guard(flat(335, 1))
    assert allowed(made, share=0) == (VOC_V, 0, VOC_V)
    assert allowed(made, share=0.02)[1] > 0
    assert allowed(guard(flat(335, 1), bypass_diode_v=10))[1] == 0


@pytest.mark.parametrize("samples", [19, 32])
@pytest.mark.parametrize(("rise_v", "limit_a"), [(20, HEADROOM_V / 10), (2, 10), (0, 10)])
def test_with_nothing_known_of_the_cells_all_of_a_rise_is_a_joint(rise_v, limit_a, samples):
    """The slope of one probe of 2 A is carried to five times that at the most."""
    _, found_a, step_v = allowed(guard(flat(VOC_V + rise_v, 2, samples), facts=None))
    assert found_a == pytest.approx(limit_a)
    assert step_v == pytest.approx(VOC_V + HEADROOM_V)


@pytest.mark.parametrize(("second_a", "joint_ohm"), [(3.5, 30 / 3.5), (3.75, 1 / 1.25)])
def test_two_probes_give_a_slope_only_if_their_currents_lie_well_apart(second_a, joint_ohm):
    made = guard(flat(VOC_V + 29, 2.5), flat(VOC_V + 30, second_a), facts=None)
    assert allowed(made, share=0.1)[1] == pytest.approx(0.1 * HEADROOM_V / joint_ohm)


@pytest.mark.parametrize("quiet", [SILENT, noisy()], ids=["silent", "noisy"])
@pytest.mark.parametrize("joint_ohm", [0, 3, 10, 100])
def test_climbing_by_what_is_allowed_never_overloads_a_diode(joint_ohm, quiet):
    made, current_a = guard(quiet=quiet), 0.1
    for step in range(1, 9):
        made.learn(probe(current_a, joint_ohm, step))
        current_a = min(allowed(made, step)[1], 9)
        assert current_a * joint_ohm <= HEADROOM_V
    assert current_a > (8 if joint_ohm == 0 else 0.3 * HEADROOM_V / joint_ohm)


CLIMB = (probe(0.3, 2, 1, change=-0.2), probe(1.2, 2, 2, 0.3), probe(3, 2, 3, -0.4, samples=33))
SITUATIONS = {
    "a first evening": {},
    "a sound baseline": {"facts": (LIGHT_A, None, 2.5)},
    "a baseline with a joint": {"facts": (LIGHT_A, None, 9.0)},
    "a cold thermometer": {"facts": (LIGHT_A, 5.0, 0.0)},
    "a thermometer below the coldest": {"facts": (LIGHT_A, -50.0, 0.0)},
    "a low Voc": {"voc_v": 250.0},
    "a low Voc and a hot thermometer": {"voc_v": 250.0, "facts": (LIGHT_A, 70.0, 0.0)},
    "a high Voc": {"voc_v": 326.0, "cells": 480, "bypass_diodes": 24},
    "darkness": {"facts": (-0.1, None, 0.0)},
    "darkness and no noise": {"facts": (0.0, None, 0.0), "quiet": SILENT},
    "one diode": {"bypass_diodes": 1, "bypass_diode_v": 420},
    "a data sheet with no Rs": {"vmp_v": 350},
    "a brief zero": {"quiet": noisy(12, hum=20)},
    "a slow sampler": {"quiet": noisy(400, 4.5e-3, hum=5)},
    "no hum": {"quiet": noisy(hum=0)},
}
# Recorded from the guard as it was when the campaign in docs/figures.md tested it. They are not
# derived independently: they show that the rule has changed, and that the campaign is due again.
RECORDED = {
    "a first evening": 2112.851184,
    "a sound baseline": 2117.912280,
    "a baseline with a joint": 2121.661970,
    "a cold thermometer": 2112.851184,
    "a thermometer below the coldest": 2095.294838,
    "a low Voc": 1797.166749,
    "a low Voc and a hot thermometer": 1808.198692,
    "a high Voc": 2087.947868,
    "darkness": 2266.461206,
    "darkness and no noise": 2265.881598,
    "one diode": 2057.630325,
    "a data sheet with no Rs": 2103.406919,
    "a brief zero": 2103.855826,
    "a slow sampler": 2107.710052,
    "no hum": 2113.999481,
}


def situation(name):
    made, found = guard(**{"quiet": noisy(), **SITUATIONS[name]}), []
    for capture in CLIMB:
        made.learn(capture)
        found.append(allowed(made, 4, share=0.5))
    return found


@pytest.mark.parametrize("name", SITUATIONS)
def test_the_allowance_is_the_one_that_the_campaign_tested(name):
    assert math.fsum(np.ravel(situation(name))) == pytest.approx(RECORDED[name], abs=2e-6)
