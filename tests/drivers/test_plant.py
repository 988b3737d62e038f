from datetime import date

import numpy as np
import pytest

from drivers.sim.sensors import Noise, Sensor
from hal import Position, Ramp
from pcs_sim.backends.simulated import make_plant
from pcs_sim.errors import InputError
from tests.support import sites
from tests.support.rigs import Bench

DAY_S = 86400


def plant(*faults, seed=0, **tables):
    return make_plant(sites.config(faults=[{"string": "1", **f} for f in faults], **tables), seed)


def curve(*faults, light=1000, temperature_c=25, time_s=1, **tables):
    channel = plant(*faults, **tables).channels[0]
    return channel.curve(light, temperature_c, channel.health(time_s))


def power_w(found):
    return (found.voltage_v * found.current_a).max()


@pytest.mark.parametrize("name", ["demo", "home-roof", "commercial-array"])
def test_a_sound_string_meets_its_data_sheet(name):
    config = sites.config(
        name,
        strings=[{"name": "1", "modules": 10 if name != "commercial-array" else 18, "cable_m": 0}],
    )
    found, module = make_plant(config, 0).channels[0].curve(1000, 25, ()), config.module
    count = config.strings[0].modules
    assert found.voc_v == pytest.approx(count * module.voc_v, rel=0.003)
    assert found.current_at(np.zeros(1))[0] == pytest.approx(module.isc_a, rel=0.01)
    assert power_w(found) == pytest.approx(count * module.imp_a * module.vmp_v, rel=0.01)


def test_a_data_sheet_that_no_cell_could_meet_is_refused():
    with pytest.raises(InputError, match="no multi module gives 330 W"):
        plant(module={"imp_a": 8.9, "vmp_v": 37.1})


def test_voc_falls_about_a_third_of_a_percent_a_kelvin():
    assert curve(temperature_c=45).voc_v / curve().voc_v == pytest.approx(
        1 - 20 * 0.0032, abs=0.005
    )


def test_multicrystalline_cells_spread_wider_than_monocrystalline():
    def spread(technology):
        cells = (
            plant(module={"technology": technology})
            .channels[0]
            .strings[0]
            .circuit(1000, 25, ())
            .cells
        )
        return np.log(cells.rsh_ohm).std(), np.log(-cells.breakdown_v).std()

    assert np.all(np.array(spread("multi")) > 3 * np.array(spread("mono")))


def test_a_dark_cell_costs_a_half_cut_module_less_current():
    dark = {"kind": "shaded_cell", "light_ratio": 0.0}
    tables = {"module": {"technology": "mono"}, "strings": sites.strings(1)}
    whole = curve(dark, **tables)
    tables["module"]["half_cut"] = True
    halved = curve(dark, **tables)
    near_voc = np.array([0.975 * whole.voc_v])
    assert halved.current_at(near_voc)[0] > 5 * whole.current_at(near_voc)[0]


def test_a_gradual_fault_grows_and_a_passing_one_ends():
    channel = plant(
        {"kind": "series_resistance", "added_ohm": 2, "start_day": 1, "ramp_days": 4, "end_day": 9}
    ).channels[0]
    ohms = [channel.rs_ohm(25, channel.health(day * DAY_S)) for day in (0.5, 2, 3, 6, 10)]
    assert np.array(ohms) - ohms[0] == pytest.approx([0, 0.5, 1, 2, 0], abs=0.02)


@pytest.mark.parametrize(("law", "ratio"), [("constant", 1), ("rises-in-dim-light", 3)])
def test_both_laws_of_the_shunt(law, ratio):
    string = plant(sim={"shunt_law": law}).channels[0].strings[0]
    dim, bright = (string.circuit(light, 25, ()).cells.rsh_ohm.sum() for light in (15, 45))
    assert dim / bright == pytest.approx(ratio)


def test_a_blocking_diode_keeps_a_weak_string_from_draining_the_others():
    bench = Bench([{"kind": "bypass_short", "string": "2"}])
    for channel in (0, 1):
        bench.plant.move_sw3(channel, Position.GENERATE)
    bench.plant.advance(bench.plant.time_s + 30)
    assert bench.plant.capacitor_v == pytest.approx(
        bench.plant.channels[0].curve(25, 20, ()).voc_v - 0.7, rel=0.02
    )


def test_weather_repeats_from_its_seed_in_any_order():
    times_s = [40 * DAY_S + 50000, 43000, 400 * DAY_S + 60000]
    first, again, other = (plant(seed=seed).weather for seed in (1, 1, 2))
    assert [first.at(t) for t in times_s] == [again.at(t) for t in times_s[::-1]][::-1]
    assert first.at(43000) != other.at(43000)


def test_summer_days_are_longer_and_warmer_and_dusk_fades_as_real_ones_do():
    def day(start):
        weather = plant(sim={"start": start, "cloudiness_ratio": 0.0}).weather
        return np.array([weather.at(t) for t in range(0, DAY_S, 60)]).T

    (june, june_c), (december, december_c) = day(date(2026, 6, 21)), day(date(2026, 12, 21))
    assert (june > 10).sum() / 60 == pytest.approx(14.5, abs=0.3)  # Hours, at 36° north.
    assert (december > 10).sum() / 60 == pytest.approx(9.5, abs=0.3)
    assert june_c.mean() > december_c.mean() + 10
    dusk = june[720:][(june[720:] > 10) & (june[720:] < 40)]
    assert 0.03 < np.mean(1 - dusk[1:] / dusk[:-1]) < 0.35


@pytest.mark.parametrize(("grade", "bits"), [("bench", 16), ("inverter", 12)])
def test_a_sensor_has_steps_noise_and_an_end_to_its_range(grade, bits):
    rng = np.random.default_rng(0)
    sensor = Sensor(plant(sim={"sensors": grade}).spec, "current", 20.0, rng)
    read = sensor.convert(np.full(4000, 10.0), np.zeros(4000), Noise(rng))
    step = 40 / 2**bits
    assert np.diff(np.unique(read)).min() == pytest.approx(step)
    assert 0.5 * step < read.std() < 3 * step
    assert 0 < abs(read.mean() - 10) < 0.12
    assert list(sensor.convert(np.array([25.0, -25.0]), np.zeros(2), Noise(rng))) == [
        20 - step,
        -20,
    ]


def test_noise_that_is_drawn_in_bulk_keeps_the_generators_order():
    noise = Noise(np.random.default_rng(1))
    drawn = [noise.one(), *noise.many(3), noise.one(), *noise.many(400), noise.one()]
    assert drawn == np.random.default_rng(1).standard_normal(406).tolist()


def close(bench, channel, position):
    bench.plant.move_sw3(channel, position)
    bench.plant.advance(bench.plant.time_s + 0.02)


def overheat(bench):
    for _ in range(4):
        bench.plant.capacitor_v = 49
        close(bench, 0, Position.DISCHARGE)
        bench.plant.advance(bench.plant.time_s + 0.5)


def drive(bench, capacitor_v, ramp):
    bench.plant.capacitor_v = capacitor_v
    bench.plant.move_sw3(0, Position.DRIVE)
    bench.plant.fire(ramp)
    bench.plant.advance(bench.plant.time_s + 1)


ABUSES = {
    "opened_under_load": lambda b: (
        setattr(b, "light_w_m2", 900),
        close(b, 0, Position.CHARGE),
        close(b, 0, Position.NEUTRAL),
    ),
    "make_before_break": lambda b: (close(b, 0, Position.DISCHARGE), close(b, 0, Position.CHARGE)),
    "crossed_contacts": lambda b: (close(b, 0, Position.DISCHARGE), close(b, 1, Position.GENERATE)),
    "source_live": lambda b: b.plant.fire(Ramp(1, 0, 0.1, 1)),
    "inverter_window": lambda b: b.plant.move_sw2(True),
    "overvoltage": lambda b: (setattr(b.plant, "capacitor_v", 51), close(b, 0, Position.NEUTRAL)),
    "overcurrent": lambda b: drive(b, 18, Ramp(20, 0, 0.01, 20)),
    "capacitor_reversed": lambda b: drive(b, 0, Ramp(25, 25, 0.9, 1)),
    "resistor_overheated": overheat,
}


@pytest.mark.parametrize("kind", ABUSES)
def test_the_plant_records_abuse(kind):
    bench = Bench(source={"max_voltage_v": 30, "max_current_a": 20})
    ABUSES[kind](bench)
    assert [abuse.kind for abuse in bench.plant.abuses] == [kind]
