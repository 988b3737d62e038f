"""When the light allows a diagnosis: short days, roofs that face apart, and days with no chance."""

from datetime import date, datetime, time
from zoneinfo import ZoneInfo

import pytest

from drivers.sim.backend import make_backend
from hal import Interlock
from pcs_sim.backends.simulated import make_plant
from pcs_sim.config import control_settings, safety_limits
from pcs_sim.control import Controller, Roof, Standing, schedule
from pcs_sim.control.twilight import Twilight
from tests.support import sites
from tests.support.rigs import Notebook
from tests.support.truth import Truth

DAY_S = sites.DAY_S
MIDNIGHT_S = datetime(2026, 12, 5, tzinfo=ZoneInfo("Asia/Tokyo")).timestamp()


def twilight(**keys):
    return Twilight(control_settings(sites.config("home-roof", schedule=keys)))


def watch(seen, light_at, days=1, from_hour=0):
    """Show it the light every six minutes; return the last day's open hours, and the reasons."""
    hours, reasons = [], []
    for tenth in range(10 * from_hour, 240 * days + 1):
        now_s = MIDNIGHT_S + 360 * tenth
        reasons.append(seen.see(now_s, light_at(tenth % 240 / 10)))
        if 240 * (days - 1) <= tenth < 240 * days and seen.window.is_open(now_s):
            hours.append(tenth % 240 / 10)
    return hours, [reason for reason in reasons if reason]


def lit(start, end, light=0.02):
    return lambda hour: light if start <= hour < end else 0.0


@pytest.mark.parametrize(
    ("start", "end", "days", "opens"),
    [
        (6, 18, 2, 14.0),
        (10.5, 13.5, 1, 12.5),  # With no day behind it, it supposes one centred on noon.
        (9.5, 12.5, 2, 11.5),
    ],
)
def test_dusk_may_come_in_the_last_third_of_a_short_day(start, end, days, opens):
    hours, _ = watch(twilight(), lit(start, end), days)
    assert min(hour for hour in hours if hour >= start) == pytest.approx(opens, abs=0.11)


def test_dawn_may_come_in_the_first_third_of_a_short_day():
    hours, _ = watch(twilight(at="dawn"), lit(11.5, 14.5), 2)
    assert [min(h for h in hours if h >= 11), max(hours)] == pytest.approx([11.5, 12.4], abs=0.11)


def test_an_hour_that_is_set_holds_whatever_the_light():
    assert watch(twilight(dusk_after=time(14)), lit(10.5, 13.5), 2)[0][0] == 14


def test_neither_a_black_storm_nor_a_restart_passes_for_a_short_day():
    def stormy(hour):
        return 0.5 if 6 <= hour < 10 or 12 <= hour < 18 else 0.0

    assert min(h for h in watch(twilight(), stormy, 2)[0] if h >= 6) >= 13.9
    assert watch(twilight(), lit(6, 18), from_hour=11)[0][0] == 14


@pytest.mark.parametrize(
    ("light_at", "keys", "why"),
    [
        (lit(10, 14, 0.004), {}, "too_dark"),
        (lit(0, 24, 0.05), {}, "too_bright"),
        (lit(10.5, 13.5), {"dusk_after": time(14)}, "outside_window"),
        (lit(6, 18, 0.5), {}, "too_brief"),
    ],
)
def test_a_day_with_no_chance_says_why_once(light_at, keys, why):
    assert watch(twilight(**keys), light_at)[1] == [why]
    assert watch(twilight(**keys), light_at, from_hour=20)[1] == []  # It saw too little to say.


@pytest.mark.parametrize(
    ("peak", "days_on", "trusted"),
    [(0.5, 3, True), (0.02, 3, False), (0.0, 3, False), (0.02, 100, True), (0.0, 100, True)],
)
def test_a_dark_noon_is_blamed_on_the_array_unless_it_may_be_polar_night(peak, days_on, trusted):
    seen = twilight()
    watch(seen, lit(10, 14, peak))
    assert seen.must_be_light(MIDNIGHT_S + (days_on + 0.5) * DAY_S) is trusted
    assert not seen.must_be_light(MIDNIGHT_S + days_on * DAY_S)


def test_groups_stay_together_and_the_east_goes_first_unless_the_west_has_waited_longer():
    settings = control_settings(sites.config()).schedule
    roofs = [Roof("west", -0.5), Roof("east", 0.5)] * 2

    def order(standings):
        return schedule.due_channels(settings, "abcd", standings, 2e9, roofs=roofs)

    assert order({}) == [1, 3, 0, 2]
    assert order({name: Standing(1e9, 1e9, False) for name in "bcd"}) == [0, 2, 1, 3]


def test_a_string_that_is_due_takes_its_own_roof_along_first():
    settings = control_settings(sites.config()).schedule

    def taken(groups, repeated):
        names = "abcdefgh"[: len(groups)]
        standings = {name: Standing(1e9, 2e9 - DAY_S, name in repeated) for name in names}
        queue = schedule.due_channels(settings, names, standings, 2e9, roofs=[*map(Roof, groups)])
        return "".join(names[k] for k in queue)

    assert taken("EEEEWWWW", "h") == "hef"
    assert taken("EEEEWWWW", "dh") == "dabhef"
    assert taken("EEEW", "d") == "abd"


def run(days, **tables):
    """Two small strings, so that whole days pass quickly."""
    tables.setdefault("strings", sites.strings(2, modules=1))
    config = sites.config("patent-bench", flows={"pulses": 1}, **tables)
    plant, notebook = make_plant(config, 1), Notebook()
    hardware = Interlock(make_backend(plant), safety_limits(config))
    Controller(hardware, control_settings(config), notebook).run(
        lambda: plant.time_s < days * DAY_S + 600
    )
    assert (plant.abuses, notebook.alarms) == ([], [])
    return plant, notebook


def test_the_polar_night_is_not_taken_for_an_open_circuit():
    _, notebook = run(3, sim={"latitude_deg": 75, "start": date(2026, 12, 5)})
    assert (notebook.turns, notebook.reasons) == ([], ["too_dark"] * 3)


def test_hum_in_the_dark_is_not_taken_for_a_dead_sensor():
    config = sites.config("home-roof", sim={**sites.UNTIDY, "hum_ratio": 2})
    for seed in range(10):
        plant, notebook = make_plant(config, seed), Notebook()
        hardware = Interlock(make_backend(plant), safety_limits(config))
        Controller(hardware, control_settings(config), notebook).step()
        assert (hardware.latched, notebook.alarms) == (None, [])


def traced(notebook):
    return [t.string for t in notebook.turns if "voltage" in dict(t.captures) and not t.failure]


@pytest.mark.parametrize(
    ("latitude_deg", "month", "keys", "measured", "reasons"),
    [
        (65, 12, {}, ["1", "2"], []),
        (65, 12, {"dusk_after": time(14)}, [], ["outside_window"]),
        (69, 12, {}, [], ["too_dark"]),
        (78, 6, {}, [], ["too_bright"]),
    ],
)
def test_the_far_north(latitude_deg, month, keys, measured, reasons):
    sim = {"latitude_deg": latitude_deg, "start": date(2026, month, 15), "cloudiness_ratio": 0.1}
    _, notebook = run(1, sim=sim, schedule=keys)
    assert (traced(notebook), notebook.reasons) == (measured, reasons)


@pytest.mark.parametrize("at", ["dusk", "dawn"])
@pytest.mark.parametrize("tilt_deg", [30, 90])
def test_an_east_and_a_west_roof_are_both_measured_under_a_clear_sky(at, tilt_deg):
    strings = [
        {"name": name, "modules": 1, "azimuth_deg": azimuth_deg, "tilt_deg": tilt_deg}
        for name, azimuth_deg in (("west", 270), ("east", 90))
    ]
    sim = {"cloudiness_ratio": 0, **sites.UNTIDY}
    plant, notebook = run(1, strings=strings, sim=sim, schedule={"at": at})
    assert traced(notebook) == ["east", "west"]
    west, east = (Truth(plant, k, notebook.turns[0].unix_time_s).light_w_m2 for k in range(2))
    assert (west / east if at == "dusk" else east / west) > 1.7
