"""Sites that live through months in seconds: days on which nothing is due are skipped."""

from dataclasses import replace

from hal import InverterStatus
from pcs_sim.config import control_settings
from pcs_sim.control import schedule
from pcs_sim.diagnoser import StoreDiagnoser
from pcs_sim.health import site_health
from pcs_sim.simulation.site import BUSY
from tests.support.sites import DAY_S, time_of_light

MORNING_S = 10.5 * 3600
DARK_W_M2 = 2


def run_until(site, time_s):
    while site.plant.time_s < time_s or site.controller.state in BUSY:
        site.step()


def run_day(site, day, always=False):
    """From before noon, or from just before whatever is due, until dark. False if skipped."""
    plant, settings = site.plant, control_settings(site.config)
    names, roofs = zip(*((c.name, c.roof) for c in settings.channels), strict=True)
    standings = StoreDiagnoser(site.store, site.store.site, 1).standings()
    evening_s = plant.spec.sky.start.timestamp() + (day + 0.75) * DAY_S
    if always or schedule.due_by_daylight(names, standings, evening_s, roofs):
        from_s = day * DAY_S + MORNING_S
    elif schedule.due_channels(settings.schedule, names, standings, evening_s):
        from_s = time_of_light(plant, day, 70)
    else:
        return False
    plant.advance(from_s)
    run_until(site, time_of_light(plant, day, DARK_W_M2))
    return True


def run_days(site, first, last, always=False):
    for day in range(first, last):
        run_day(site, day, always)
    return health(site)


def health(site):
    return site_health(site.store, now_s=site.hardware.clock.unix_time_s())


def look_days(site, string):
    start_s = site.plant.spec.sky.start.timestamp()
    looks = site.store.recent(string, 10_000, daylight=True)
    return [int((look.turn.unix_time_s - start_s) // DAY_S) for look in looks]


class SlowInverter:
    """Someone else's inverter. It holds its own voltage, some time after it has been let run."""

    def __init__(self, plant, clock, voltage_v, restart_s):
        self._plant, self._clock = plant, clock
        self._voltage_v, self._restart_s = voltage_v, restart_s
        self._may_run = False

    def run_at(self, _):
        if not self._may_run:
            self._clock.pending["inverter"] = (self._plant.time_s + self._restart_s, self._start)
        self._may_run = True

    def _start(self):
        self._plant.inverter_v = self._voltage_v

    def stop(self):
        self._clock.pending.pop("inverter", None)
        self._plant.inverter_v, self._may_run = None, False

    def status(self):
        return InverterStatus(self._may_run, None)


def give_slow_inverter(site, restart_s=60.0):
    backend = site.simulated.backend
    site.simulated.backend = replace(
        backend,
        inverter=SlowInverter(
            site.plant, backend.clock, 0.68 * site.config.lowest_voc_v, restart_s
        ),
        limits=replace(backend.limits, controls_inverter=False),
    )
    site.start_controller(())
