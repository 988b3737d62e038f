"""Whole sweeps through the emulators, in simulated time."""

import pytest

from drivers.instruments.emulators import supply
from drivers.instruments.emulators.module import Wiring
from drivers.sim.faults import Fault, FaultKind
from drivers.sim.strings import string_curve
from hal import HalError
from pcs_sim import sweep
from pcs_sim.analysis import measure
from pcs_sim.errors import InputError
from pcs_sim.sweep import corrections
from pcs_sim.values import Figure, Recording, resistance_ohm, why_withheld
from tools.validation.instruments import CELL, LARGE, SMALL, SMALL_CELL, Bench, judged

SUPPLIES = [
    ("riden", "RD6012"),
    ("riden", "RD6006P"),
    ("korad", "KA3005P"),
    ("korad", "KA6003P"),
    ("korad", "PS3005D"),
    ("scpi-supply", "DP711"),
    ("scpi-supply", "DP832"),
    ("scpi-supply", "E3634A"),
]


def measured(bench, leads_ohm=0.0):
    return measure(bench.recording(leads_ohm)).measurement


def meanwhile(bench, change):
    """Call change(time_s) as the simulated time goes by."""
    sleep = bench.port.sleep
    bench.port.sleep = lambda duration_s: (change(bench.device.time_s), sleep(duration_s))


@pytest.mark.parametrize(("instrument", "model"), SUPPLIES)
def test_a_supply_gives_rs_within_a_minute(instrument, model):
    bench = Bench(instrument, model=model, lead_ohm=0.08)
    found = measured(bench, 0.08)
    assert found.rs_ohm.value == pytest.approx(bench.true_rs_ohm, rel=0.08)
    assert found.isc_a is None
    assert bench.seconds < 55
    assert (bench.device.output_on, bench.device.set_v, bench.device.abuses) == (False, 0, [])


@pytest.mark.parametrize("instrument", ["riden", "korad"])
def test_a_supply_whose_meters_are_well_off_its_settings_is_swept(instrument, monkeypatch):
    monkeypatch.setattr(supply, "OFFSET_COUNTS", 4)
    monkeypatch.setattr(supply, "CURRENT_GAIN_SD", 0.012)
    bench = Bench(instrument, seed=2)
    assert measured(bench).rs_ohm.value == pytest.approx(bench.true_rs_ohm, rel=0.15)


@pytest.mark.parametrize("seed", range(2))
def test_a_coarse_meter_gives_only_a_bound_on_rsh(seed):
    bench = Bench("korad", seed=seed)
    found = measured(bench)
    assert resistance_ohm(found.shunt_s) is None
    reason = why_withheld(Figure.RSH, found.notes).reason
    assert 100 < float(reason.split()[-2]) < bench.true_rsh_ohm


@pytest.mark.parametrize(("module", "model"), [(SMALL, "2400"), (LARGE, "2450")])
def test_the_keithley_gives_a_modules_rsh_and_says_why_not_its_rs(module, model):
    bench = Bench("keithley-2400", module, model=model)
    found = measured(bench)
    assert 1 / found.shunt_s.value == pytest.approx(bench.true_rsh_ohm, rel=0.02)
    assert found.rs_ohm is None
    assert "at most" in why_withheld(Figure.RS, found.notes).reason


@pytest.mark.parametrize(
    "fault",
    [Fault(FaultKind.BYPASS_SHORT), Fault(FaultKind.SHUNT, size=0.02)],
    ids=["short", "shunt"],
)
def test_a_keithleys_faint_curve_is_sound_by_the_data_sheet_and_shows_a_later_fault(fault):
    bench = Bench("keithley-2400", LARGE)
    baseline = bench.recording()
    bench.module.faults = (fault,)
    sound, faulty = judged(baseline, bench.recording())
    assert (sound.verdict, sound.baseline) == ("healthy", "datasheet")
    assert [str(finding.kind) for finding in faulty.findings] == [str(fault.kind)]


@pytest.mark.parametrize("cell", [CELL, SMALL_CELL])
def test_the_keithley_gives_a_cells_rs_and_rsh_without_its_leads(cell):
    bench = Bench("keithley-2400", cell, lead_ohm=0.1)
    found = measured(bench)
    assert found.rs_ohm.value == pytest.approx(bench.true_rs_ohm, rel=0.03)
    assert 1 / found.shunt_s.value == pytest.approx(bench.true_rsh_ohm, rel=0.02)
    assert bench.seconds < 55


@pytest.mark.parametrize(("instrument", "light_w_m2"), [("keithley-2400", 10), ("iv-swinger", 800)])
def test_a_lit_curve_gives_the_modules_power(instrument, light_w_m2):
    bench = Bench(instrument, light_w_m2=light_w_m2, lead_ohm=0.1)
    found = measured(bench, 0.1 * (instrument == "iv-swinger"))
    true = string_curve(bench.module.circuit())
    assert found.isc_a == pytest.approx(float(true.current_at(0.0)), rel=0.005)
    assert found.voc_v == pytest.approx(true.voc_v, rel=0.005)
    assert found.pmp_w == pytest.approx((true.voltage_v * true.current_a).max(), rel=0.01)
    assert (bench.device.output_on, bench.device.abuses) == (False, [])


@pytest.mark.parametrize(
    ("instrument", "module", "heat_path"),
    [
        ("korad", SMALL, (1.0, 400.0)),
        ("riden", SMALL, (0.06, 15.0)),
        ("keithley-2400", SMALL_CELL, (0.2, 20.0)),
    ],
)
@pytest.mark.slow
def test_warming_is_found_and_undone(instrument, module, heat_path, monkeypatch):
    bench = Bench(instrument, module)
    bench.module.heat_paths = (heat_path,)
    with bench.gate() as gate:
        legs = sweep.take_points(gate, lambda *_: None)

    def error():
        curve, _ = sweep.corrected(legs, bench.info, 0.0, gate.model)
        found = measure(Recording("module", (curve,), bench.info)).measurement
        return found.fit.rs_ohm / bench.true_rs_ohm - 1

    assert abs(error()) < 0.04
    monkeypatch.setattr(corrections, "_warming_k", lambda _, voltage_v, *__: 0 * voltage_v)
    assert abs(error()) > 0.08


@pytest.mark.slow
def test_fading_light_is_undone_unless_it_is_too_much():
    def faded(per_s):
        bench = Bench("keithley-2400", SMALL_CELL, light_w_m2=100)
        module = bench.module
        meanwhile(bench, lambda t: setattr(module, "light_w_m2", 100 - per_s * t))
        return measured(bench).shunt_s.value * bench.true_rsh_ohm

    assert faded(0.3) == pytest.approx(faded(0.0), rel=0.1)
    with pytest.raises(HalError, match="the light changed by -"):
        faded(2.0)


@pytest.mark.parametrize(("before_ohm", "after_ohm"), [(0.0, 0.2), (0.2, 0.0)])
def test_a_joint_that_moves_during_the_sweep_spoils_it(before_ohm, after_ohm):
    bench = Bench("korad")
    module = bench.module
    meanwhile(bench, lambda t: setattr(module, "added_ohm", after_ohm if t > 30 else before_ohm))
    with pytest.raises(HalError, match="loose connection"):
        bench.recording()


def test_a_very_bad_joint_is_measured_though_the_voltage_runs_out():
    bench = Bench("riden", added_ohm=5.0)
    found = measured(bench)
    assert found.rs_ohm.value == pytest.approx(bench.true_rs_ohm, rel=0.08)
    assert "held at its limit of 27.9 V" in found.notes[0]


@pytest.mark.parametrize("instrument", ["korad", "riden"])
def test_the_charge_that_a_sweep_leaves_in_a_supply_is_not_taken_for_light(instrument):
    bench = Bench(instrument)
    bench.device.voltage_v = 15.0
    bench.port.sleep(0.3)
    assert bench.device.voltage_v > 10  # It cannot pull its output down.
    assert measured(bench).rs_ohm.value == pytest.approx(bench.true_rs_ohm, rel=0.08)


@pytest.mark.parametrize(
    ("instrument", "options", "cause"),
    [
        *(
            (instrument, options, cause)
            for instrument in ("riden", "korad", "scpi-supply", "keithley-2400")
            for options, cause in (
                ({"wiring": "reversed"}, "reversed polarity"),
                ({"wiring": "reversed", "light_w_m2": 500}, "reversed"),
                ({"wiring": "open"}, "open circuit"),
                ({"wiring": "shorted"}, "held at its current limit.*shorted"),
            )
        ),
        ("riden", {"light_w_m2": 5}, "lit.*cannot sink"),
        ("korad", {"light_w_m2": 5}, "lit.*cannot sink"),
        ("scpi-supply", {"light_w_m2": 900}, "lit.*cannot sink"),
        ("korad", {"module": LARGE}, "too weak.*30 V and 5 A"),
        ("korad", {"module": "isc=8,voc=30.5,imp=7.5,vmp=24,cells=48", "added_ohm": 3}, "too weak"),
        ("keithley-2400", {"light_w_m2": 500}, "held at its current limit.*shade it"),
        ("keithley-2400", {"module": CELL, "wiring": "reversed"}, "reversed polarity"),
        ("iv-swinger", {"light_w_m2": 0}, "dark, not connected, or reversed"),
        ("iv-swinger", {"wiring": "reversed"}, "reversed"),
        ("iv-swinger", {"light_w_m2": 30}, "too little light"),
        ("iv-swinger", {"module": "isc=18,voc=41,imp=17,vmp=34,cells=60"}, "held at the limit"),
        ("iv-swinger", {"module": "isc=6,voc=85,imp=5.7,vmp=70,cells=128"}, "too weak"),
    ],
)
def test_each_refusal_names_its_cause(instrument, options, cause):
    bench = Bench(instrument, **options)
    with pytest.raises(HalError, match=cause):
        bench.recording()
    assert not bench.device.output_on
    # A Korad shows its terminals only once it is on.
    assert not bench.device.abuses or instrument == "korad"


@pytest.mark.parametrize("instrument", ["keithley-2400", "iv-swinger"])
def test_a_lit_module_larger_than_the_one_named_is_refused(instrument):
    bench = Bench(instrument, LARGE, light_w_m2=10)
    bench.info = Bench(instrument, SMALL_CELL).info
    with pytest.raises(HalError, match="above the limit"):
        bench.recording()


@pytest.mark.parametrize("instrument", ["riden", "korad", "scpi-supply"])
def test_shorted_leads_are_measured_and_a_module_is_not_taken_for_them(instrument):
    bench = Bench(instrument, wiring="shorted", lead_ohm=0.063)

    def leads_ohm():
        with bench.gate() as gate:
            return sweep.measure_leads(gate, lambda *_: None)

    assert leads_ohm() == pytest.approx(0.063, abs=0.004)
    for wiring in (Wiring.NORMAL, Wiring.REVERSED, Wiring.OPEN):
        bench.module.wiring = wiring
        with pytest.raises(HalError, match="not shorted"):
            leads_ohm()
        bench.port.sleep(5)


def test_leads_said_to_have_more_than_everything_together_are_refused():
    with pytest.raises(InputError, match="--cable-ohm 2 is more than"):
        Bench("korad").recording(2.0)
