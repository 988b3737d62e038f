"""A backend with no physics, whose readings the test sets. Its figures are exact in binary."""

import math
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest

from hal import (
    Backend,
    BackendLimits,
    Capture,
    Denied,
    Interlock,
    InverterStatus,
    Position,
    Reading,
    SafetyLimits,
    Sense,
    SourceKind,
    SwitchState,
)
from hal.limits import StringRatings

O, A, B1, B2, C, R = Position  # noqa: E741
SETTLE_S = 1 / 32
# Diodes so strong that only the tests of their own rule meet it.
STRING = StringRatings(60, 3, bypass_diode_v=1000, isc_a=9, voc_v=38, imp_a=8.45, vmp_v=31)
LIMITS = SafetyLimits(
    max_voltage_v=64,
    breaking_current_a=4,
    margin_v=2,
    capacitance_f=1 / 128,
    discharge_ohm=32,
    discharge_pulse_j=32,
    discharge_cooling_w=8,
    source_max_v=32,
    source_max_a=16,
    source_max_j=64,
    inverter_min_v=10,
    inverter_max_v=60,
    strings=(STRING, STRING),
)
HARDWARE = BackendLimits(2, SETTLE_S, 1 / 1024, 4096, SourceKind.SAWTOOTH, 100, 100, True)


def above(value):
    return math.nextafter(value, math.inf)


def below(value):
    return math.nextafter(value, -math.inf)


def denied(reason, when=True):
    return pytest.raises(Denied, match=reason) if when else nullcontext()


class Puppet:
    """It is every part of the backend at once. calls holds each one that changes something."""

    def __init__(self, limits=None, **hardware):
        self.time_s, self.read_s, self.calls, self.failures = 1024.0, 0.0, [], {}
        self.contacts = {"sw1": Sense.CAPACITOR, "sw2": False, 0: C, 1: C}
        self.jammed, self._moving = set(), {}
        self.capacitor_v, self.voc_v, self.current_a, self.rise_v = 0.0, 30.0, 0.0, 0.0
        self.is_exporting = self.is_on = self.source_sticks = False
        self.samples, self.thermometer_c = (0.0, 0.0), None
        switches, sampler = _Switches(self), _Sampler(self)
        self.backend = Backend(switches, self, sampler, self, self, replace(HARDWARE, **hardware))
        self.gate = Interlock(self.backend, replace(LIMITS, **limits or {}))

    def note(self, name, *arguments):
        self.calls.append((name, *arguments))
        self.may_fail(name)

    def may_fail(self, name):
        if self.failures.get(name):
            raise self.failures[name].pop(0)

    def named(self, *names):
        return [call for call in self.calls if call[0] in names]

    def move(self, contact, to):
        if contact not in self.jammed:
            self._moving[contact] = (self.time_s + SETTLE_S, to)

    def monotonic_s(self):
        return self.time_s

    def sleep(self, duration_s):
        self.note("sleep", duration_s)
        self.time_s += duration_s
        for contact, (due_s, to) in list(self._moving.items()):
            if due_s <= self.time_s:
                self.contacts[contact] = to
                del self._moving[contact]

    def fire(self, ramp):
        self.is_on = True
        self.note("fire", ramp)

    def off(self):
        self.note("off")
        self.is_on = self.is_on and self.source_sticks

    def is_live(self):
        return self.is_on

    def run_at(self, voltage_v):
        self.note("run_at", voltage_v)
        self.is_exporting = True

    def stop(self):
        self.note("stop")
        self.is_exporting = False

    def status(self):
        return InverterStatus(self.is_exporting, None)


class _Switches:
    def __init__(self, puppet):
        self._puppet = puppet

    def set_sw1(self, sense):
        self._puppet.note("sw1", sense)
        self._puppet.move("sw1", sense)

    def set_sw2(self, on):
        self._puppet.note("sw2", on)
        self._puppet.move("sw2", on)

    def set_sw3(self, channel, position):
        self._puppet.note("sw3", channel, position)
        self._puppet.move(channel, position)

    def open_all(self, hold):
        self._puppet.note("open_all", hold)
        for contact, to in (("sw2", False), (0, C), (1, C)):
            self._puppet.move(contact, to)

    def read(self):
        self._puppet.may_fail("switches")
        sw1, sw2, *sw3 = self._puppet.contacts.values()
        return SwitchState(sw1, sw2, tuple(sw3))


class _Sampler:
    def __init__(self, puppet):
        self._puppet = puppet

    def read(self):
        puppet = self._puppet
        puppet.note("read")
        puppet.time_s += puppet.read_s
        puppet.capacitor_v += puppet.rise_v
        positions = (puppet.contacts[0], puppet.contacts[1])
        if puppet.contacts["sw1"] is Sense.CAPACITOR or B2 in positions:
            return Reading(puppet.capacitor_v, puppet.current_a)
        return Reading(puppet.voc_v if {A, B1, R} & set(positions) else 0.0, 0.0)

    def arm(self, request):
        self._puppet.note("arm", request)
        self._request, self._armed_s = request, self._puppet.time_s

    def fetch(self):
        self._puppet.note("fetch")
        values = (np.full(self._request.samples, value) for value in self._puppet.samples)
        return Capture(self._armed_s, self._request.interval_s, *values)

    def read_temperature_c(self):
        return self._puppet.thermometer_c


def isolated(limits=None, **hardware):
    """With the discharge resistor cold."""
    puppet = Puppet(limits, **hardware)
    puppet.gate.isolate()
    puppet.sleep(64)
    puppet.calls.clear()
    return puppet


def visit(puppet, channel, position, duration_s=0.0):
    """Take a reading of the string in that position."""
    gate = puppet.gate
    gate.set_sw3(channel, position)
    gate.set_sw1(Sense.STRING)
    gate.read()
    puppet.sleep(duration_s)
    gate.set_sw3(channel, C)


def ready(voc_v=30.0, capacitor_v=0.0, isc_a=0.25, limits=None, channel=0, **hardware):
    """Isolated with SW1 in b, and with that string's Voc and Isc read."""
    puppet = isolated(limits, **hardware)
    puppet.voc_v = voc_v
    visit(puppet, channel, B1, 8)
    if isc_a is not None:
        puppet.current_a = isc_a
        visit(puppet, channel, B2)
    puppet.capacitor_v, puppet.current_a = capacitor_v, 0.0
    puppet.calls.clear()
    return puppet
