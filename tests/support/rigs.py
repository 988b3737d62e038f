"""A small plant at dusk, for tests of the interlock and the controller."""

from dataclasses import fields, replace

from drivers.sim.backend import make_backend
from hal import Interlock, Position, Sense
from pcs_sim.backends.simulated import make_plant
from pcs_sim.config.derive import control_settings, safety_limits
from pcs_sim.control import moves
from pcs_sim.control.controller import Controller
from pcs_sim.control.turn import Past, Standing
from tests.support import sites


class Bench:
    """Two patent-bench modules in steady dusk light, unless told otherwise."""

    def __init__(self, faults=(), light_w_m2=25.0, wrap=None, name="patent-bench", **tables):
        if name == "patent-bench":
            tables.setdefault("strings", sites.strings(2, modules=1))
        tables["flows"] = {"bypass_test": True, "pulses": 1, **tables.get("flows", {})}
        self.config = sites.config(name, faults, **tables)
        self.plant = make_plant(self.config, 0)
        self.plant.time_s = 17.5 * 3600
        self.light_w_m2 = light_w_m2
        self.plant.weather.at = lambda _: (self.light_w_m2, 20.0)
        self.backend = make_backend(self.plant)
        guarded = wrap(self.backend) if wrap else self.backend
        self.hardware = Interlock(guarded, safety_limits(self.config))
        self.diagnoser = Notebook()

    def controller(self):
        return Controller(self.hardware, control_settings(self.config), self.diagnoser)

    def ready(self):
        """Isolated, cool and empty, with every string's Voc and Isc freshly read."""
        hardware = self.hardware
        hardware.isolate()
        for channel in range(len(self.plant.sw3)):
            self.read_voc(channel)
            moves.empty(hardware, channel)
            hardware.set_sw1(Sense.STRING)
            hardware.set_sw3(channel, Position.CHARGE)
            hardware.read()
            moves.release(hardware, channel)
        moves.empty(hardware, 0)
        hardware.clock.sleep(10)
        return hardware

    def read_voc(self, channel):
        moves.connect(self.hardware, channel, Position.DISCHARGE)
        self.hardware.set_sw1(Sense.STRING)
        voc_v = self.hardware.read().voltage_v
        moves.release(self.hardware, channel)
        return voc_v

    @property
    def is_generating(self):
        return self.plant.sw2_on and set(self.plant.sw3) == {Position.GENERATE}

    @property
    def is_isolated(self):
        return not self.plant.sw2_on and set(self.plant.sw3) == {Position.NEUTRAL}


class Notebook:
    """A diagnoser that only remembers."""

    def __init__(self):
        self.turns, self.alarms, self.reasons, self.costs_j = [], [], [], []

    def standings(self):
        return {t.string: Standing(t.unix_time_s, t.unix_time_s, False) for t in self.turns}

    def past(self, string):
        return Past()

    def record(self, turn):
        self.turns.append(turn)

    def conclude(self):
        pass

    def spent(self, unix_time_s, energy_j):
        self.costs_j.append(energy_j)

    def missed(self, why):
        self.reasons.append(why)

    def alarm(self, unix_time_s, text):
        self.alarms.append(text)


class LookIsDue(Notebook):
    """Every string wants a daylight look until it has had one, and none wants a dusk."""

    def __init__(self, names, now_s):
        super().__init__()
        self._names, self._now_s = names, now_s

    def standings(self):
        now_s, looked_at = self._now_s(), {turn.string for turn in self.turns if not turn.failure}
        return {
            name: Standing(now_s, now_s, False, look_due_s=None if name in looked_at else now_s)
            for name in self._names
        }


def afternoon(light_w_m2=220.0, **keys):
    """A bench at 14:00, on which a daylight look is due."""
    bench = Bench(light_w_m2=light_w_m2, flows=sites.DAYLIGHT, **keys)
    bench.plant.time_s = 14 * 3600
    names = [string.name for string in bench.config.strings]
    bench.diagnoser = LookIsDue(names, bench.backend.clock.unix_time_s)
    return bench


def intercept(backend, around):
    """Send every HAL call through around(name, call)."""

    class Proxy:
        def __init__(self, part, prefix):
            self._part, self._prefix = part, prefix

        def __getattr__(self, name):
            method = getattr(self._part, name)
            return lambda *arguments: around(f"{self._prefix}.{name}", lambda: method(*arguments))

    parts = [field.name for field in fields(backend) if field.name != "limits"]
    return replace(backend, **{name: Proxy(getattr(backend, name), name) for name in parts})
