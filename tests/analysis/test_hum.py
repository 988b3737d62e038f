"""Mains hum is taken out of a turn, and nothing else is."""

from dataclasses import replace

import numpy as np
import pytest

from pcs_sim.analysis import measure
from pcs_sim.analysis.evening.hum import remove_hum
from tests.support.synthetic import evening


@pytest.fixture(scope="module")
def quiet():
    return evening()


def humming(recording, hertz, late_s=lambda k: 0.0):
    def add(k, sweep):
        phase = 2 * np.pi * hertz * (sweep.time_s + late_s(k))
        hum_v, hum_a = 0.3 * np.sin(phase + 1), 0.002 * np.sin(phase + 4)
        return replace(sweep, voltage_v=sweep.voltage_v + hum_v, current_a=sweep.current_a + hum_a)

    return replace(recording, sweeps=tuple(add(*pair) for pair in enumerate(recording.sweeps)))


def left_v(sweeps, quiet):
    return [(a.voltage_v - b.voltage_v).std() for a, b in zip(sweeps, quiet.sweeps, strict=True)]


@pytest.mark.parametrize("hertz", [49.6, 49.97, 50.0, 50.13, 59.94, 60.4])
def test_hum_near_either_mains_frequency_is_gone_from_every_sweep(quiet, hertz):
    noisy = humming(quiet, hertz)
    assert max(left_v(remove_hum(noisy.sweeps), quiet)) < 0.01
    assert measure(noisy).measurement.rs_ohm.value == pytest.approx(3.5, rel=0.005)


def test_a_turn_with_no_hum_is_left_as_it_is(quiet):
    assert max(left_v(remove_hum(quiet.sweeps), quiet)) == 0


def test_sweeps_whose_clocks_disagree_are_still_cleaned_where_they_are_slow(quiet):
    noisy = humming(quiet, 50.02, late_s=lambda k: (0.0, 0.003, 0.011, 0.004)[k])
    left = left_v(remove_hum(noisy.sweeps), quiet)
    assert max(left[0], *left[2:]) < 0.02
