"""Each ordinary effect has its stated size, and its key turns it off."""

from dataclasses import fields

import numpy as np
import pytest

from drivers.sim.backend import make_backend
from drivers.sim.spec import Untidiness
from drivers.sim.weather import SteadyWeather
from hal import CaptureRequest, Position, Sense
from pcs_sim.backends.simulated import SimulatedDevice, make_plant
from pcs_sim.config import FaultTable, load_config
from pcs_sim.errors import InputError
from pcs_sim.store import Store, keys
from tests.support import sites
from tests.support.truth import Truth

DAY_S = sites.DAY_S
OFF = {f"{field.name}_ratio": 0 for field in fields(Untidiness)}


def only(effect, seed=0, modules=10, name="demo", faults=(), **sim):
    """A plant in steady dusk light that has just this effect."""
    sim = {**OFF, "untidiness_ratio": 1, **({f"{effect}_ratio": 1} if effect else {}), **sim}
    config = sites.config(name, faults, sim=sim)
    short = config.strings[0].model_copy(update={"modules": modules})
    plant = make_plant(config.model_copy(update={"strings": [short]}), seed)
    plant.weather = SteadyWeather(25, 20)
    return plant


def truth(plant, day):
    return Truth(plant, 0, plant.spec.sky.start.timestamp() + day * DAY_S)


def flat_slope_s(curve):
    voltage_v = np.linspace(0.03, 0.55, 30) * curve.voc_v
    return -np.polyfit(voltage_v, curve.current_at(voltage_v), 1)[0]


def zero_capture(plant, duration_s=0.2):
    backend = make_backend(plant)
    plant.sw1 = Sense.STRING
    backend.sampler.arm(CaptureRequest(4000, duration_s / 4000))
    backend.clock.sleep(duration_s)
    return backend.sampler.fetch()


def test_one_key_turns_every_effect_down():
    assert make_plant(sites.config(), 0).spec.untidiness == Untidiness()
    half = make_plant(
        sites.config(sim={"untidiness_ratio": 0.5, "hum_ratio": 3}), 0
    ).spec.untidiness
    assert (half.hum, half.ageing) == (1.5, 0.5)


def test_a_tidy_string_is_the_same_every_evening_of_its_life():
    plant = only(None)
    first, last = (truth(plant, day).curve() for day in (0.7, 7000.7))
    assert np.array_equal(first.voltage_v, last.voltage_v)


def test_light_is_uneven_anew_each_evening_and_steady_within_one():
    plant = only("uneven_light", modules=3)
    isc_a = np.array([truth(plant, day + 0.7).curve().current_at(0.0) for day in range(40)])
    assert 0.04 < isc_a.std() / isc_a.mean() < 0.07
    assert truth(plant, 0.8).curve().current_at(0.0) == isc_a[0]


def test_uneven_warmth_moves_voc_as_that_many_kelvin_would():
    plant = only("uneven_warmth", modules=3)
    voc_v = [truth(plant, day + 0.7).curve().voc_v for day in range(40)]
    per_k = plant.channels[0].curve(25, 19, ()).voc_v - plant.channels[0].curve(25, 20, ()).voc_v
    assert np.std(voc_v) / per_k == pytest.approx(np.hypot(1.5, 3**-0.5), rel=0.25)


@pytest.mark.parametrize(("effect", "sd_k"), [(None, 0.7), ("thermometer_error", 1.5)])
def test_the_thermometer_is_off_by_a_little_each_day(effect, sd_k):
    plant = only(effect, thermometer=True)
    sampler, read_c = make_backend(plant).sampler, []
    for day in range(200):
        plant.time_s = day * DAY_S
        read_c.append(sampler.read_temperature_c())
    assert np.std(read_c) == pytest.approx(sd_k, rel=0.15)


def test_each_site_has_temperature_laws_of_its_own():
    rs, leakage = [], []
    for seed in range(20):
        string = only("temperature_laws", seed, modules=1).channels[0].strings[0]
        cool, warm = (string.circuit(25, t, ()).cells for t in (25, 26))
        rs.append(warm.rs_ohm.sum() / cool.rs_ohm.sum() - 1)
        leakage.append(np.log(cool.rsh_ohm.sum() / warm.rsh_ohm.sum()))
    assert 0.002 <= min(rs) < 0.003 < 0.004 < max(rs) <= 0.005
    assert 0.003 <= min(leakage) < 0.005 < 0.008 < max(leakage) <= 0.01


def test_the_light_wanders_by_three_tenths_of_a_percent_in_ten_seconds():
    plant = only("wandering_light")
    light = np.array([plant.conditions(0, 10.0 * k)[0] for k in range(1000)]) / 25
    assert np.diff(light).std() == pytest.approx(0.003, rel=0.1)


def test_hum_is_near_the_mains_frequency_but_never_on_it():
    found_hz = []
    for seed in range(6):
        hummed, quiet = (zero_capture(only(effect, seed), 4.0) for effect in ("hum", None))
        hum_v, hum_a = hummed.voltage_v - quiet.voltage_v, hummed.current_a - quiet.current_a
        assert hum_v.std() * 2**0.5 == pytest.approx(0.3, rel=0.05)
        assert hum_a.std() * 2**0.5 == pytest.approx(2 * quiet.current_a.std(), rel=0.1)
        found_hz.append(np.abs(np.fft.rfft(hum_v, 2**18)).argmax() / 2**18 / hummed.interval_s)
    assert {round(hz) for hz in found_hz} == {50, 60}
    assert 0.01 < np.std(found_hz - np.round(found_hz)) < 0.1


@pytest.mark.parametrize(("sensors", "sd"), [("bench", 0.0005), ("inverter", 0.005)])
def test_gains_move_between_evenings_and_the_zero_creeps(sensors, sd):
    plant = only("sensor_drift", sensors=sensors)
    gains = [truth(plant, day).resistance_gain() for day in range(60)]
    assert np.std(gains) == pytest.approx(sd * 2**0.5, rel=0.25)
    drifting, still = (
        zero_capture(only(effect, sensors=sensors), 40).current_a
        for effect in ("sensor_drift", None)
    )
    creep_a = np.ptp((drifting - still).reshape(8, -1).mean(axis=1))
    assert 0.1 * still.std() < creep_a < still.std()


def test_strings_age_each_at_its_own_pace():
    lost = []
    for seed in range(12):
        old = truth(only("ageing", seed, modules=1), 3653)
        lost.append((1 - old.stc_curve().pmp_w / old.stc_curve(aged=False).pmp_w) / 10)
    assert 0.0025 < min(lost) < 0.004 < 0.005 < max(lost) < 0.007


def test_the_flat_part_tilts_with_the_light_as_a_real_module_does():
    channel = only("flat_slope", modules=1, name="home-roof").channels[0]
    dark, dusk, dull, sun = (
        flat_slope_s(channel.curve(light, 20, (), channel.occasion(0)))
        for light in (0.5, 12, 125, 1000)
    )
    # The real one gains 0.16 mS and 1.1 mS, and reads 140 to 580 Ω in sun.
    assert 0.05e-3 < dusk - dark < 0.3e-3
    assert 0.5e-3 < dull - dark < 2e-3
    assert 140 < 1 / sun < 580


def test_a_leaking_diode_takes_a_cluster_at_dusk_and_gives_it_back_at_amps():
    leak = {"kind": "bypass_leak", "string": "1", "leak_ohm": 5.0}
    leaky, sound = (truth(only(None, faults=faults), 1).curve() for faults in ([leak], []))

    def lost_clusters(current_a):
        less_v, full_v = (np.interp(-current_a, -c.current_a, c.voltage_v) for c in (leaky, sound))
        return 30 * (1 - less_v / full_v)

    assert 0.85 < lost_clusters(0.0) < 0.95
    assert lost_clusters(-9.0) < 0.1
    assert flat_slope_s(leaky) == pytest.approx(flat_slope_s(sound), rel=0.1)


def test_a_simulation_stays_as_untidy_as_it_began():
    untidy, store = sites.config(sim=sites.UNTIDY), Store(None)
    unsaid = load_config("demo")
    before_untidiness = {"seed": 3, "unix_time_s": 2e9}
    assert (
        SimulatedDevice.resumed(unsaid, 3, before_untidiness).plant.spec.untidiness == Untidiness()
    )
    assert SimulatedDevice.resumed(untidy, 3, before_untidiness).plant.spec.untidiness.hum == 1
    SimulatedDevice.resumed(untidy, 3, None).remember(store)
    resumed = SimulatedDevice.resumed(unsaid, 3, store.get(keys.SIMULATION))
    assert resumed.plant.spec.untidiness.hum == 1


def test_a_fault_is_injected_and_repaired_at_any_instant_and_the_store_keeps_both():
    config, store = sites.config(), Store(None)
    hardware = SimulatedDevice(config, 0, None)
    backend, plant = hardware.backend, hardware.plant

    def move(position):
        backend.switches.set_sw3(0, position)
        backend.clock.sleep(0.1)
        return plant.sw3[0]

    move(Position.DISCHARGE)
    now = {"string": "1", "start_day": plant.time_s / DAY_S}
    hardware.inject(FaultTable(kind="welded_relay", contact="b1", **now))
    hardware.inject(FaultTable(kind="shunt", **now))
    hardware.inject(FaultTable(kind="pid", string="2", start_day=5))
    assert hardware.injected(0, backend.clock.unix_time_s()) == ["shunt"]
    assert move(Position.NEUTRAL) is Position.DISCHARGE
    assert (hardware.repair(kind="welded_relay"), hardware.repair(string="2")) == (1, 1)
    assert hardware.repair(string="2") == 0
    assert move(Position.NEUTRAL) is Position.NEUTRAL
    with pytest.raises(InputError, match="diodes: must be from 1 to 30"):
        hardware.inject(FaultTable(kind="bypass_short", diodes=31, **now))

    hardware.remember(store)
    resumed = SimulatedDevice.resumed(config, 0, store.get(keys.SIMULATION))
    assert resumed.plant.spec.faults == plant.spec.faults
    assert [fault.kind for fault in resumed.faults] == ["welded_relay", "shunt"]
