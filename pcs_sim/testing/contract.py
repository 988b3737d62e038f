"""What the controller and the interlock rely on a backend to do."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
import pytest

from hal import Backend, CaptureRequest, HalError, Interlock, Position, Ramp, Sense, SourceKind
from pcs_sim.backends import open_device
from pcs_sim.config import Config, control_settings, load_config, safety_limits
from pcs_sim.control import VoltageFlow, moves

Opened = tuple[Backend, Config]
ZERO_RATIO = 0.005  # Of the most that a sensor has to read.
LIMIT_RATIO = 0.11  # Of Isc: a pulse's current limit that the source is sure to reach.
PROBE_RATIO = 0.4


class BackendContract:
    """Subclass this as TestSomething, and set config to a file that names your backend.

    The tests move relays and fire the source. On real hardware they need a lit string on the
    first channel, giving under half of the contacts' breaking current.
    """

    config: str | PathLike[str]

    @pytest.fixture
    def opened(self) -> Iterator[Opened]:
        config = load_config(Path(self.config))
        with closing(open_device(config)) as hardware:
            yield hardware.backend, config

    @pytest.fixture
    def rig(self, opened: Opened) -> Iterator["_Rig"]:
        rig = _Rig(*opened)
        rig.guarded.isolate()
        yield rig
        rig.guarded.isolate()

    def test_it_has_a_channel_for_each_string(self, rig: "_Rig") -> None:
        backend = rig.backend
        assert len(backend.switches.read().sw3) == backend.limits.channels == rig.strings

    def test_the_clock_runs_and_the_sensors_read_zero_with_nothing_connected(
        self, rig: "_Rig"
    ) -> None:
        backend, limits = rig.backend, rig.guarded.limits
        start_s, unix_time_s = backend.clock.monotonic_s(), backend.clock.unix_time_s()
        backend.switches.set_sw1(Sense.STRING)
        backend.clock.sleep(backend.limits.settle_s)
        assert backend.clock.monotonic_s() - start_s >= backend.limits.settle_s - 1e-9
        assert backend.clock.unix_time_s() > unix_time_s
        state, reading = backend.switches.read(), backend.sampler.read()
        assert state.sw1 is Sense.STRING
        assert state.is_isolated
        assert abs(reading.voltage_v) < ZERO_RATIO * limits.max_voltage_v
        assert abs(reading.current_a) < ZERO_RATIO * rig.isc_a
        assert not backend.inverter.status().running
        assert not backend.source.is_live()

    def test_what_cannot_be_done_is_an_error_and_never_stale_data(self, rig: "_Rig") -> None:
        backend = rig.backend
        sampler, limits = backend.sampler, backend.limits
        with pytest.raises(HalError):
            sampler.fetch()
        with pytest.raises(HalError):
            backend.switches.set_sw3(limits.channels, Position.GENERATE)
        with pytest.raises(HalError):
            sampler.arm(CaptureRequest(limits.max_samples + 1, limits.min_interval_s))
        sampler.arm(rig.request(4.0, 2000))
        with pytest.raises(HalError):  # It has not finished.
            sampler.fetch()
        short = rig.request(0.05, 50)
        sampler.arm(CaptureRequest(short.samples, short.interval_s, on_source=True))
        backend.clock.sleep(short.duration_s)
        with pytest.raises(HalError):  # No pulse has started it.
            sampler.fetch()
        sampler.arm(short)
        backend.clock.sleep(short.duration_s)
        capture = sampler.fetch()
        assert len(capture.voltage_v) == len(capture.current_a) == short.samples
        with pytest.raises(HalError):  # It has been fetched.
            sampler.fetch()

    def test_a_charge_is_captured_with_its_times_and_a_generators_sign(self, rig: "_Rig") -> None:
        clock, guarded, voc_v = rig.backend.clock, rig.guarded, rig.read_voc_v()
        moves.empty(guarded, 0)
        guarded.set_sw1(Sense.STRING)
        guarded.set_sw3(0, Position.CHARGE)
        request, armed_s = rig.request(0.1, 100), clock.monotonic_s()
        capture = guarded.capture(request)
        assert capture.interval_s == pytest.approx(request.interval_s, rel=1e-3)
        assert armed_s - 0.02 <= capture.start_s < clock.monotonic_s() - 0.8 * request.duration_s
        assert 0 < capture.voltage_v[0] < capture.voltage_v[-1] < 1.02 * voc_v
        charge_c = capture.current_a.sum() * capture.interval_s
        farads = charge_c / np.ptp(capture.voltage_v)
        assert farads == pytest.approx(guarded.limits.capacitance_f, rel=0.25)

    def test_a_pulse_pushes_current_backwards_within_its_limit_and_ends_by_itself(
        self, rig: "_Rig"
    ) -> None:
        backend, guarded, voc_v = rig.backend, rig.guarded, rig.read_voc_v()
        fixed = backend.limits.source_kind is SourceKind.FIXED
        # The interlock finds an overdrive that is safe for the string's bypass diodes.
        flows = replace(rig.settings.flows, target_current_ratio=PROBE_RATIO)
        probe = VoltageFlow(guarded, 0, rig.settings.channels[0], flows, voc_v).probe_upwards()[-1]
        assert probe.settled_a > 0, "the string takes no current; has it an open cluster?"
        backend.clock.sleep(0.01)  # For the last probe's current to die away.
        # This pulse goes round the interlock, which would turn the source off itself.
        limits, request = guarded.limits, rig.request(0.02, 80)
        start_v, limit_a = probe.source_v, min(LIMIT_RATIO * rig.isc_a, probe.settled_a / 2)
        ramp = Ramp(start_v, start_v if fixed else 0.0, request.duration_s, limit_a)
        assert voc_v + start_v <= limits.max_voltage_v, "no room for a pulse above Voc"
        assert ramp.worst_energy_j <= limits.source_max_j, "no energy for a pulse"
        backend.sampler.arm(CaptureRequest(request.samples, request.interval_s, on_source=True))
        backend.source.fire(ramp)
        backend.clock.sleep(1.5 * ramp.duration_s)
        assert not backend.source.is_live()
        capture = backend.sampler.fetch()
        assert capture.current_a.min() == pytest.approx(-limit_a, rel=0.15)
        assert capture.voltage_v.max() > voc_v
        assert fixed or capture.current_a[-1] > -0.3 * limit_a
        backend.source.off()
        backend.source.off()

    def test_open_all_opens_every_contact(self, rig: "_Rig") -> None:
        backend = rig.backend
        for channel in range(backend.limits.channels):
            rig.guarded.set_sw3(channel, Position.GENERATE)
        backend.switches.open_all(hold=False)
        backend.clock.sleep(backend.limits.settle_s)
        assert backend.switches.read().is_isolated


class _Rig:
    """A backend, and the interlock that the tests use to get it into position."""

    def __init__(self, backend: Backend, config: Config) -> None:
        self.backend = backend
        self.guarded = Interlock(backend, safety_limits(config))
        self.strings = len(config.strings)
        self.settings = control_settings(config)
        self.isc_a = self.settings.channels[0].isc_a

    def request(self, duration_s: float, samples: int) -> CaptureRequest:
        return moves.request(self.guarded, duration_s, samples)

    def read_voc_v(self) -> float:
        moves.connect(self.guarded, 0, Position.DISCHARGE)
        self.guarded.set_sw1(Sense.STRING)
        return self.guarded.read().voltage_v
