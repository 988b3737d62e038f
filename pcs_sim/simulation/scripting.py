"""pcs_sim.Simulation: a simulated site that a script runs, stops, breaks and mends."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Self
from zoneinfo import ZoneInfo

from pydantic import ValidationError

from hal import Event, SwitchState
from hal.events import Listener
from pcs_sim.config import DAY_S, FaultTable
from pcs_sim.control import TURN_STATES, State
from pcs_sim.diagnoser import operations
from pcs_sim.errors import InputError
from pcs_sim.health import site_health
from pcs_sim.lights import LOOK_DAYS
from pcs_sim.report import write_report
from pcs_sim.results import Result
from pcs_sim.simulation.site import SimulatedSite, site_store
from pcs_sim.store import keys
from pcs_sim.trace import Ring, open_trace

FilePath = str | PathLike[str]
SPARE_DAYS = 8  # Beyond the schedule's longest period, for bad weather.


class Simulation:
    """The real controller on a simulated site. Time passes only in run() and run_until().

    config is a shipped name or a TOML file; by default it is that of state, or else the demo.
    state is a folder that keeps the store, and a simulation goes on from what it finds there.
    trace is a .vcd or .jsonl file that gets every event. Bad input raises InputError.
    """

    def __init__(
        self,
        config: FilePath | None = None,
        *,
        seed: int | None = None,
        state: FilePath | None = None,
        trace: FilePath | None = None,
    ) -> None:
        if seed is not None and not (isinstance(seed, int) and seed >= 0):
            raise InputError(f"seed must be a whole number from 0, not {seed!r}")
        self._ring = Ring()
        self._listeners: list[Listener] = [self._ring, self._notice]
        self._entered: Event | None = None
        self._is_closed = False
        with ExitStack() as stack:
            folder = None if state is None else Path(state)
            settings, store, text = stack.enter_context(site_store(config, folder))
            self._site = SimulatedSite(settings, seed, store)
            store.put(keys.SIMULATION_CONFIG, text)
            if trace is not None:
                file = open_trace(Path(trace), len(settings.strings))
                self._listeners.append(stack.enter_context(file))
            self._site.start_controller(self._listeners)
            stack.callback(self._site.stop)
            self._stack = stack.pop_all()
        self._goal_s = self._site.plant.time_s

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End any turn safely, finish the trace file and release the store."""
        self._is_closed = True
        self._stack.close()

    def run(self, days: float = 0, *, seconds: float = 0) -> list[Result]:
        """Run for that long, and on to the end of the controller's step. Returns results."""
        span_s = _amount("days", days) * DAY_S + _amount("seconds", seconds)
        with self._running() as site:
            # From the last goal, so that many short runs do not add up their overshoots.
            goal_s = self._goal_s + span_s
            while site.plant.time_s < goal_s:
                site.step()
        self._goal_s = goal_s
        return self.results

    def run_until(self, state: str, *, string: str | None = None) -> None:
        """Stop on next entering that state, in that string's turn if one is named.

        Raises TimeoutError if a fault latches first, or the schedule's longest period passes.
        """
        if state not in tuple(State):
            raise InputError(f"state must be one of {', '.join(State)}, not {state!r}")
        self._check_string(string)
        if string is not None and state not in TURN_STATES:
            raise InputError(f"{state} is part of no string's turn")
        with self._running() as site:
            days = max(period.every_days for period in site.config.schedule.periods) + SPARE_DAYS
            days = LOOK_DAYS + SPARE_DAYS if state == State.DAYLIGHT else days
            end_s = site.plant.time_s + days * DAY_S
            while self.state != State.FAULT and site.plant.time_s < end_s:
                self._entered = None
                site.step()
                if self._has_entered(state, string):
                    return
        if self.state != State.FAULT:
            raise TimeoutError(f"the controller did not enter {state} in {days} simulated days")
        if state != State.FAULT:
            raise TimeoutError(f"{state} will not come, since a fault is latched: {self.fault}")

    def inject(self, kind: str, *, after_s: float = 0, **keys: str | float) -> None:
        """Start a fault now, or after_s into what runs next. It takes the keys of [[sim.faults]],
        with start_day and end_day counted from now.
        """
        site = self._open()
        try:
            fault = FaultTable.model_validate({"kind": kind, **keys})
        except ValidationError as error:
            raise InputError(_explained(error)) from None
        today = (site.plant.time_s + _amount("after_s", after_s)) / DAY_S
        end_day = None if fault.end_day is None else today + fault.end_day
        days = {"start_day": today + fault.start_day, "end_day": end_day}
        site.simulated.inject(fault.model_copy(update=days))

    def repair(self, kind: str | None = None, *, string: str | None = None) -> None:
        """End every fault now, or only those of this kind and string. A latch stays."""
        self._check_string(string)
        if not self._open().simulated.repair(string, kind):
            where = "" if string is None else f' in string "{string}"'
            raise InputError(f"there is no {kind or 'fault'} to repair{where}")

    def request_diagnosis(self) -> None:
        """Make every string due at the next dusk, as `pcs-sim diagnose` does."""
        store = self._open().store
        store.put(keys.DIAGNOSE_AFTER, store.last_turn_id())

    def clear_fault(self) -> None:
        """As `pcs-sim clear-fault` does. The controller checks the hardware when it next runs."""
        site = self._open()
        if site.hardware.latched:
            operations.clear_fault(site.store)
            site.start_controller(self._listeners)

    def write_report(self, path: FilePath) -> None:
        write_report(self._open().store, Path(path))

    @property
    def results(self) -> list[Result]:
        """Each string's latest. A finding stands until a measurement clears it."""
        return list(site_health(self._open().store).results)

    @property
    def state(self) -> str:
        return self._site.controller.state.value

    @property
    def switches(self) -> SwitchState:
        """What the read-back contacts say."""
        return self._site.simulated.backend.switches.read()

    @property
    def time(self) -> datetime:
        zone = ZoneInfo(self._site.config.site.timezone)
        return datetime.fromtimestamp(self._site.hardware.clock.unix_time_s(), zone)

    @property
    def fault(self) -> str | None:
        """The cause of the latched hardware fault, if there is one."""
        return self._site.hardware.latched

    @property
    def abuse(self) -> list[str]:
        """Whatever has been done to the simulated parts that would harm real ones."""
        return [abuse.detail for abuse in self._site.plant.abuses]

    @property
    def trace(self) -> list[Event]:
        """The latest events, oldest first."""
        return self._ring.events()

    def _notice(self, event: Event) -> None:
        if event.kind == "state":
            self._entered = event

    def _has_entered(self, state: str, string: str | None) -> bool:
        data = self._entered.data if self._entered else {}
        return data.get("state") == state and string in (None, data["string"])

    def _open(self) -> SimulatedSite:
        if self._is_closed:
            raise InputError("this simulation is closed")
        return self._site

    @contextmanager
    def _running(self) -> Iterator[SimulatedSite]:
        site = self._open()
        try:
            yield site
        finally:
            self._goal_s = site.plant.time_s
            site.save()

    def _check_string(self, string: str | None) -> None:
        names = [one.name for one in self._site.config.strings]
        if string is not None and string not in names:
            raise InputError(f"there is no string {string!r}; there are {names}")


def _amount(name: str, value: float) -> float:
    try:
        if 0 <= value < math.inf:
            return float(value)
    except TypeError:
        pass
    raise InputError(f"{name} must be a number from 0, not {value!r}")


def _explained(error: ValidationError) -> str:
    first = error.errors()[0]
    return ": ".join([*map(str, first["loc"]), first["msg"].removeprefix("Value error, ")])
