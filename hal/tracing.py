"""An interlock that tells its listeners of everything that crosses the HAL."""

import logging
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from hal.errors import Denied, HalError
from hal.events import Event, Listener, on_off, positions, sw3_name
from hal.interfaces import Backend
from hal.interlock import Interlock
from hal.limits import SafetyLimits
from hal.values import Capture, Position, Ramp, Reading, Sense, SwitchState

log = logging.getLogger(__name__)

# The interlock's methods that can be refused or fail. They are wrapped only while anyone listens.
REQUESTS = (
    *("isolate", "adopt", "idle", "set_sw1", "set_sw2", "set_sw3"),
    *("pulse", "capture", "read", "run_inverter", "stop_inverter"),
)


class TracedInterlock(Interlock):
    """With nobody listening it talks straight to the backend, so that tracing costs nothing."""

    def __init__(
        self, backend: Backend, limits: SafetyLimits, listeners: Iterable[Listener] = ()
    ) -> None:
        self._listeners: tuple[Listener, ...] = ()
        self._last_error: HalError | None = None
        self._is_controlled = False
        super().__init__(backend, limits)
        self._plain, self._tap = backend, _Tap(backend, self._tell)
        for listener in listeners:
            self.listen(listener)

    def listen(self, listener: Listener) -> None:
        self._listeners += (listener,)
        self._backend = self._tap.backend
        for request in REQUESTS:
            setattr(self, request, partial(self._asked, request))
        if self._state is not None:  # The newcomer has yet to hear where the switches are.
            self._tap.seen = positions(self._state)
            for switch, position in self._tap.seen.items():
                self._tell("confirmation", {"switch": switch, "position": position}, (listener,))

    def ignore(self, listener: Listener) -> None:
        self._listeners = tuple(other for other in self._listeners if other != listener)
        if not self._listeners:
            self._backend, self._tap.seen = self._plain, {}
            for request in REQUESTS:
                with suppress(AttributeError):
                    delattr(self, request)

    def note_state(self, state: str, string: str | None, cause: str | None) -> None:
        """For the controller to call on entering a state."""
        self._is_controlled = True
        if self._listeners:
            unix_time_s = self.clock.unix_time_s()
            data = {"state": state, "string": string, "cause": cause, "unix_time_s": unix_time_s}
            self._tell("state", data)

    def latch(self, cause: str) -> None:
        # A latch from before the controller started is an old one, taken over from the store.
        is_news = self.latched is None and self._is_controlled
        super().latch(cause)
        if is_news:
            self._tell("latch", {"cause": cause})

    def _asked(self, request: str, *arguments: object, **named: object) -> object:
        try:
            return getattr(super(), request)(*arguments, **named)
        except HalError as error:
            if error is not self._last_error:  # One request may be made inside another.
                self._last_error = error
                kind = "refusal" if isinstance(error, Denied) else "failure"
                self._tell(kind, {"request": request, "reason": str(error)})
            raise

    def _tell(
        self,
        kind: str,
        data: dict[str, Any],
        only: tuple[Listener, ...] = (),
        time_s: float | None = None,
    ) -> None:
        event = Event(self.clock.monotonic_s() if time_s is None else time_s, kind, data)
        for listener in only or self._listeners:
            try:
                listener(event)
            except Exception as error:  # No onlooker may stand between a relay and its command.
                log.warning("the trace has stopped: %s", error)
                self.ignore(listener)


class _Tap:
    """Stands in for the switches, the source and the inverter, and holds a stand-in sampler.

    A command is told just after it is given, so that listening never delays it.
    """

    def __init__(self, inner: Backend, tell: Callable[..., None]) -> None:
        self._inner = inner
        self._tell = tell
        self.seen: dict[str, str | None] = {}
        self.is_live, self.status = inner.source.is_live, inner.inverter.status
        sampler = _SamplerTap(inner, tell)
        self.backend = replace(inner, switches=self, source=self, inverter=self, sampler=sampler)

    def set_sw1(self, sense: Sense) -> None:
        self._inner.switches.set_sw1(sense)
        self._commanded("sw1", sense.value)

    def set_sw2(self, on: bool) -> None:
        self._inner.switches.set_sw2(on)
        self._commanded("sw2", on_off(on))

    def set_sw3(self, channel: int, position: Position) -> None:
        self._inner.switches.set_sw3(channel, position)
        self._commanded(sw3_name(channel), position.value)

    def open_all(self, hold: bool) -> None:
        self._inner.switches.open_all(hold)
        self._commanded("sw2", on_off(False))
        for channel in range(self._inner.limits.channels):
            self._commanded(sw3_name(channel), Position.NEUTRAL.value)

    def read(self) -> SwitchState:
        state = self._inner.switches.read()
        before, self.seen = self.seen, positions(state)
        for switch, position in self.seen.items():
            if before.get(switch, "") != position:
                self._tell("confirmation", {"switch": switch, "position": position})
        return state

    def fire(self, ramp: Ramp) -> None:
        fired_s = self._inner.clock.monotonic_s()  # A device may answer only after the pulse.
        self._inner.source.fire(ramp)
        self._tell("pulse", asdict(ramp), time_s=fired_s)

    def off(self) -> None:
        self._inner.source.off()
        self._tell("source_off", {})

    def run_at(self, voltage_v: float) -> None:
        self._inner.inverter.run_at(voltage_v)
        self._tell("inverter", {"voltage_v": voltage_v})

    def stop(self) -> None:
        self._inner.inverter.stop()
        self._tell("inverter", {"voltage_v": None})

    def _commanded(self, switch: str, position: str) -> None:
        self.seen.pop(switch, None)  # So its next read-back is told, even if it has not moved.
        self._tell("command", {"switch": switch, "position": position})


class _SamplerTap:
    def __init__(self, inner: Backend, tell: Callable[..., None]) -> None:
        self._sampler = inner.sampler
        self._tell = tell
        self.arm, self.read_temperature_c = inner.sampler.arm, inner.sampler.read_temperature_c

    def read(self) -> Reading:
        reading = self._sampler.read()
        self._tell("reading", {"voltage_v": reading.voltage_v, "current_a": reading.current_a})
        return reading

    def fetch(self) -> Capture:
        capture = self._sampler.fetch()
        self._tell("capture", dict(vars(capture)))
        return capture
