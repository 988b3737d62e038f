"""What real instruments do beyond their plain commands, and the state in which they are left."""

import pytest

from drivers.instruments.emulators.module import voltage_at
from hal import HalError
from pcs_sim.analysis import measure
from tools.validation.instruments import LARGE, SMALL, SMALL_CELL, Bench


def highest_v(bench):
    """Return a list that follows the highest true voltage on a supply's terminals."""
    seen, warm = [0.0], bench.module.warm
    bench.module.warm = lambda voltage_v, *more: (
        seen.append(max(seen.pop(), voltage_v)),
        warm(voltage_v, *more),
    )
    return seen


def tell(bench, line):
    bench.device.write(line)
    bench.port.sleep(1)
    return bench.device.read().decode().strip()


def test_an_rk6006_is_driven_at_its_own_scale():
    bench = Bench("riden", model="RK6006", wiring="open")
    seen = highest_v(bench)
    with pytest.raises(HalError, match="next to no current"):
        bench.recording()
    assert seen[0] == pytest.approx(1.25 * 22.3, abs=0.1)


def test_an_rk6006_refuses_a_lit_module():
    bench = Bench("riden", model="RK6006", light_w_m2=200)
    with pytest.raises(HalError, match="module is lit"):
        bench.recording()
    assert not bench.device.abuses


@pytest.mark.parametrize("code", [60060, 60063, 60067, 60068, 60126, 60185, 60249])
def test_a_riden_whose_scale_is_not_known_is_not_used(code):
    bench = Bench("riden")
    bench.device.code = code
    with pytest.raises(HalError, match=f"unknown model.*{code}"):
        bench.recording()
    assert (bench.device.set_v, bench.device.output_on) == (5.0, False)


@pytest.mark.parametrize(("input_v", "input_ohm"), [(27.5, 0), (31, 1.0)])
@pytest.mark.slow
def test_a_riden_that_runs_out_of_input_ends_the_climb_there(input_v, input_ohm):
    bench = Bench("riden")
    bench.device.input_v, bench.device.input_ohm = input_v, input_ohm
    recording = bench.recording()
    assert 2 < -recording.sweeps[0].current_a.min() < 5
    assert measure(recording).measurement.rs_ohm.value == pytest.approx(bench.true_rs_ohm, rel=0.2)


@pytest.mark.parametrize("level_v", [2, 20, 40])
def test_a_keysights_lowered_protection_is_named_and_not_tripped(level_v):
    bench = Bench("scpi-supply", LARGE, model="E3634A")
    tell(bench, b"SYST:REM\nVOLT:PROT %d\n" % level_v)
    with pytest.raises(HalError, match=f"over-voltage protection is set to {level_v} V"):
        bench.recording()
    assert (bench.device.tripped, bench.device.trip_v) == (None, level_v)


def test_a_keysights_protection_that_is_switched_off_is_no_hindrance():
    bench = Bench("scpi-supply", LARGE, model="E3634A")
    tell(bench, b"SYST:REM\nVOLT:PROT 2\nVOLT:PROT:STAT OFF\n")
    with bench.gate() as gate:
        gate.arm()
        assert gate.measure([10.0], 0.1)[0].voltage_v == pytest.approx(10, rel=0.01)


@pytest.mark.parametrize("beforehand", [True, False])
def test_no_sweep_goes_on_into_a_keysights_crowbar(beforehand):
    bench = Bench("scpi-supply", LARGE, model="E3634A")
    if beforehand:
        bench.device.tripped = "voltage"
    else:
        bench.device.trip_v = 10  # As a spike would, whatever the level says.
    with pytest.raises(HalError, match="over-voltage protection has tripped"):
        bench.recording()
    assert bench.device.set_a <= 1


@pytest.mark.parametrize(("module", "refused"), [(LARGE, True), (SMALL, True), (SMALL_CELL, False)])
def test_a_2450_names_its_open_interlock_when_that_matters(module, refused):
    bench = Bench("keithley-2400", module, model="2450")
    bench.device.interlock_closed = False
    with bench.gate() as gate:
        if refused:
            with pytest.raises(HalError, match="interlock is open"):
                gate.arm()
        else:
            assert gate.arm() == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(
    "left",
    [
        b":SENS:AVER:STAT ON;COUN 100",
        b":TRIG:DEL 5",
        b":TRIG:SOUR TLIN",
        b":ARM:SOUR BUS",
        b":FORM:DATA SRE",
    ],
)
def test_a_keithley_is_swept_however_its_last_user_left_it(left):
    bench = Bench("keithley-2400")
    assert tell(bench, left + b"\r:SYST:ERR?\r").startswith("0,")
    with bench.gate() as gate:
        gate.arm()
        assert gate.measure([10.0], 0.1)[0].voltage_v == pytest.approx(10, rel=0.01)


@pytest.mark.parametrize("auto_off", [0, 1])
def test_a_keithley_is_left_with_nothing_to_run_and_its_owners_protection(auto_off):
    bench = Bench("keithley-2400")
    tell(bench, b":SOUR:VOLT:PROT 20;:SENS:AVER:STAT ON;:SOUR:CLE:AUTO %d\r" % auto_off)
    kept = b":SOUR:VOLT:PROT?;:SYST:RSEN?;:SENS:AVER:STAT?;:SOUR:CLE:AUTO?\r"
    before = tell(bench, kept)
    with bench.gate() as gate:
        gate.arm()
        gate.measure([10.0, 25.0], 0.1)
    assert tell(bench, kept) == before
    left = tell(bench, b":SOUR:VOLT:MODE?;:SOUR:LIST:VOLT?;:SENS:CURR:PROT?;:OUTP:SMOD?\r")
    assert left == "FIX;+0.000000E+00;+1.000000E-04;HIMP"
    if not auto_off:
        assert tell(bench, b":READ?\r:SYST:ERR?\r").startswith("803,")


@pytest.mark.parametrize("model", ["IVS2", "IVS2-1.3.7"])
def test_a_swinger_of_any_age_reads_true_although_its_relay_pulls_the_reference_down(model):
    bench = Bench("iv-swinger", LARGE, model=model)
    found, curve = measure(bench.recording()).measurement, bench.module.curve()
    assert found.voc_v == pytest.approx(voltage_at(curve, 0.0), rel=0.002)
    assert found.pmp_w == pytest.approx((curve.voltage_v * curve.current_a).max(), rel=0.005)


@pytest.mark.parametrize(
    ("model", "before", "after"),
    [
        ("KA3005P", True, True),
        ("KA3005P", False, False),
        ("KA6003P", True, True),
        ("KA6003P", False, False),
        ("PS3005D", True, True),
        ("PS3005D", False, True),  # It cannot be asked, so it is left the safer way.
    ],
)
def test_a_korads_over_current_protection_is_put_back(model, before, after):
    bench = Bench("korad", model=model)
    bench.device.cuts_at_limit = before
    with bench.gate() as gate:
        assert "over-current protection" in gate.model.caution
        gate.arm()
        assert gate.measure([25.0], 1.0)[0].limited
    assert bench.device.cuts_at_limit == after


@pytest.mark.parametrize("name", ["riden", "korad", "scpi-supply"])
def test_a_supply_is_left_at_no_volts_and_no_more_than_its_owners_current(name):
    bench = Bench(name)
    bench.device.set_a = 0.05
    with bench.gate() as gate:
        gate.arm()
        gate.measure([25.0], 2.0)
    assert (bench.device.set_v, bench.device.set_a) == (0, pytest.approx(0.05))


def test_settings_that_cannot_be_put_back_are_reported(caplog):
    bench = Bench("korad")
    bench.device.cuts_at_limit = True
    with bench.gate() as gate:
        gate.arm()
        gate.measure([10.0], 1.0)
        bench.port.write = lambda data: data == b"OCP1" or bench.device.write(data)
    assert "could not be put back" in caplog.text
    assert "over-current protection" in caplog.text
