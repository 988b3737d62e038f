"""A bought instrument never takes a module's bypass diode over its rating."""

import math

import pytest

from drivers.sim.faults import Fault, FaultKind
from hal import Denied, HalError
from pcs_sim.analysis import measure
from tools.validation.instruments import LARGE, Bench

TALL = "isc=10.5,voc=49.5,imp=9.9,vmp=41,cells=72"
INSTRUMENTS = [("riden", "RD6018"), ("korad", "KA6003P"), ("keithley-2400", "2400")]


def jointed(instrument, model, module, ohm):
    bench = Bench(instrument, module, model=model)
    bench.module.faults = (Fault(FaultKind.CLUSTER_JOINT, size=ohm),)
    return bench


@pytest.mark.parametrize(("instrument", "model"), INSTRUMENTS)
@pytest.mark.parametrize("module", [LARGE, TALL])
def test_an_open_cluster_ends_the_sweep_under_the_diodes_rating(instrument, model, module):
    bench = jointed(instrument, model, module, math.inf)
    with pytest.raises(HalError, match=r"protects the bypass diodes.*open cluster"):
        bench.recording()
    assert 5 < bench.module.highest_diode_v < 40


@pytest.mark.parametrize(("instrument", "model"), INSTRUMENTS)
@pytest.mark.parametrize("ohm", [0.5, 3, 30, 1000])
@pytest.mark.slow
def test_no_joint_takes_its_diode_over_the_rating(instrument, model, ohm):
    bench = jointed(instrument, model, TALL, ohm)
    try:
        bench.recording()
    except HalError as error:
        assert ohm > 3, error  # noqa: PT017
    assert 10 < bench.module.highest_diode_v < 40


def test_a_lit_module_that_takes_nothing_back_is_not_called_a_shorted_diode():
    bench = jointed("keithley-2400", "2400", LARGE, math.inf)
    bench.module.light_w_m2 = 5
    with pytest.raises(HalError, match="open cluster"):
        bench.recording()


def test_the_gate_allows_more_than_the_rating_only_once_current_has_flowed():
    bench = Bench("riden", TALL, model="RD6018")
    with bench.gate() as gate:
        gate.arm()
        with pytest.raises(Denied, match="bypass diode"):
            gate.measure([39.0], 1.0)
        gate.arm()
        gate.measure([38.7], 1.0)
        gate.measure([42.0], 1.0)


def test_a_sound_module_above_the_rating_still_gets_its_rs():
    bench = Bench("riden", TALL, model="RD6018")
    found = measure(bench.recording()).measurement
    assert found.rs_ohm.value == pytest.approx(bench.true_rs_ohm, rel=0.08)
