"""An example backend. Circuit stands in for the hardware; the other classes are the driver."""

import math
import time

import numpy as np

import hal
from hal import Position, Sense

LIGHT_A, DIODE_V, DARK_A, SHUNT_OHM = 0.2, 1.7, 1.5e-9, 1500.0
LOOP_OHM = {Position.GENERATE: 0.1, Position.CHARGE: 3.0, Position.DRIVE: 0.1}


class Circuit:
    """One module and a capacitor, on a virtual clock."""

    def __init__(self, limits, rs_ohm):
        self.limits, self.rs_ohm = limits, rs_ohm
        self.junction_v = np.linspace(0, 42, 2000)
        diode_a = DARK_A * np.expm1(self.junction_v / DIODE_V)
        self.amps = LIGHT_A - diode_a - self.junction_v / SHUNT_OHM
        self.voc_v = float(np.interp(0, -self.amps, self.junction_v))
        self.sw1, self.sw2_on, self.sw3 = Sense.CAPACITOR, False, Position.NEUTRAL
        self.time_s = self.capacitor_v = self.fired_s = 0.0
        self.ramp = None

    def is_live(self):
        return self.ramp is not None and self.time_s < self.fired_s + self.ramp.duration_s

    def string(self):
        """The module's voltage and current."""
        if self.sw3 not in LOOP_OHM:
            return self.voc_v, 0.0
        load_v, least_a = self.capacitor_v, 0.0 if self.sw3 is Position.GENERATE else -math.inf
        if self.is_live():
            share = (self.time_s - self.fired_s) / self.ramp.duration_s
            load_v += self.ramp.start_v + share * (self.ramp.end_v - self.ramp.start_v)
            least_a = -self.ramp.current_limit_a
        loads_v = self.junction_v - self.amps * (self.rs_ohm + LOOP_OHM[self.sw3])
        amps = max(float(np.interp(load_v, loads_v, self.amps)), least_a)
        return float(np.interp(-amps, -self.amps, self.junction_v)) - amps * self.rs_ohm, amps

    def sensed(self):
        volts, amps = self.string()
        if self.sw1 is Sense.CAPACITOR:
            return self.capacitor_v, amps
        return (volts, amps) if self.sw3.is_test else (0.0, 0.0)

    def advance(self, until_s):
        farads = self.limits.capacitance_f
        while self.time_s < until_s:
            amps = self.string()[1]
            step_s = min(until_s - self.time_s, 2e-4 if self.is_live() else 2e-3)
            if abs(amps) < 1e-6 and not self.is_live():
                step_s = until_s - self.time_s  # Nothing is charging.
            if self.sw3 is Position.DISCHARGE:
                self.capacitor_v *= math.exp(-step_s / (self.limits.discharge_ohm * farads))
            elif abs(amps) >= 1e-6:
                self.capacitor_v += amps * step_s / farads
            self.time_s += step_s


class Switches:
    def __init__(self, circuit):
        self.circuit = circuit

    def set_sw1(self, sense):
        self.circuit.sw1 = sense

    def set_sw2(self, on):
        self.circuit.sw2_on = on

    def set_sw3(self, channel, position):
        if channel != 0 or position is Position.REVERSE:
            raise hal.HalError(f"channel {channel + 1} has no position {position}")
        self.circuit.sw3 = position

    def open_all(self, hold):
        self.circuit.sw2_on, self.circuit.sw3 = False, Position.NEUTRAL

    def read(self):
        return hal.SwitchState(self.circuit.sw1, self.circuit.sw2_on, (self.circuit.sw3,))


class Sampler:
    def __init__(self, circuit, limits):
        self.circuit, self.limits = circuit, limits
        self.noise = np.random.default_rng(0)
        self.request, self.start_s, self.samples = None, None, []

    def read(self):
        self.run_until(self.circuit.time_s + 0.002)
        return hal.Reading(*self.circuit.sensed())

    def arm(self, request):
        limits = self.limits
        if request.samples > limits.max_samples or request.interval_s < limits.min_interval_s:
            raise hal.HalError("the capture is beyond the sampler's limits")
        self.request, self.samples = request, []
        self.start_s = None if request.on_source else self.circuit.time_s

    def fetch(self):
        request, self.request = self.request, None
        if request is None or len(self.samples) < request.samples:
            raise hal.HalError("there is no finished capture")
        volts, amps = self.noise.normal(self.samples, (2e-3, 2e-4)).T
        return hal.Capture(self.start_s, request.interval_s, volts, amps)

    def read_temperature_c(self):
        return 25.0

    def trigger(self):
        if self.start_s is None:
            self.start_s = self.circuit.time_s

    def run_until(self, until_s):
        request = self.request
        while request and self.start_s is not None and len(self.samples) < request.samples:
            due_s = self.start_s + len(self.samples) * request.interval_s
            if due_s > until_s:
                break
            self.circuit.advance(due_s)
            self.samples.append(self.circuit.sensed())
        self.circuit.advance(until_s)


class Source:
    def __init__(self, circuit, sampler):
        self.circuit, self.sampler = circuit, sampler

    def fire(self, ramp):
        self.circuit.ramp, self.circuit.fired_s = ramp, self.circuit.time_s
        self.sampler.trigger()

    def off(self):
        self.circuit.ramp = None

    def is_live(self):
        return self.circuit.is_live()


class Inverter:
    """There is none, so it never runs."""

    def run_at(self, voltage_v):
        pass

    def stop(self):
        pass

    def status(self):
        return hal.InverterStatus(running=False, power_w=None)


class Clock:
    """Real hardware would use time.monotonic, time.time and time.sleep."""

    def __init__(self, circuit, sampler, speed):
        self.circuit, self.sampler, self.speed = circuit, sampler, speed
        self.opened_s = time.time()

    def monotonic_s(self):
        return self.circuit.time_s

    def unix_time_s(self):
        return self.opened_s + self.circuit.time_s

    def sleep(self, duration_s):
        time.sleep(duration_s / self.speed)
        self.sampler.run_until(self.circuit.time_s + duration_s)


class Toy(hal.Device):
    identity = "the toy"
    simulated = True

    def __init__(self, setup: hal.Setup):
        options = {"rs_ohm": 0.4, "speed_ratio": 100, **setup.options}
        for key, value in options.items():
            if key not in ("rs_ohm", "speed_ratio"):
                raise ValueError(f"{key} is not a key; there are rs_ohm and speed_ratio")
            if not (isinstance(value, int | float) and 0 < value < math.inf):
                raise ValueError(f"{key} must be a number above 0")
        limits = hal.BackendLimits(
            channels=1,
            settle_s=0.01,
            min_interval_s=1e-4,
            max_samples=2000,
            source_kind=hal.SourceKind.SAWTOOTH,
            source_max_v=12,
            source_max_a=8,
            has_reverse=False,
            controls_inverter=False,
        )
        circuit = Circuit(setup.limits, options["rs_ohm"])
        sampler = Sampler(circuit, limits)
        clock = Clock(circuit, sampler, options["speed_ratio"])
        self.backend = hal.Backend(
            Switches(circuit), Source(circuit, sampler), sampler, Inverter(), clock, limits
        )

    def close(self):
        self.backend.source.off()
        self.backend.switches.open_all(hold=False)
