"""The daemon's own loop: it finds the hardware, runs a controller on it, and listens for stop."""

import logging
import time
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path

from hal import Interlock, LinkLost
from pcs_sim.backends import AttentiveClock, Hardware, open_hardware
from pcs_sim.config import Config, control_settings, safety_limits, site_of
from pcs_sim.control import (
    CLOCK_SET_S,
    FIRST_BACKOFF_S,
    LONGEST_BACKOFF_S,
    TURN_STATES,
    Controller,
    State,
)
from pcs_sim.daemon.keeper import Keeper
from pcs_sim.daemon.live import Live
from pcs_sim.daemon.systemd import Notifier
from pcs_sim.diagnoser import DAY_S, overdue
from pcs_sim.store import Store, exclusive, keys
from pcs_sim.system import StopFlag

log = logging.getLogger(__name__)

SLICE_S = 0.5
FAULT_POLL_S = 1.0
REMIND_S = 7 * DAY_S


class _Interrupted(BaseException):
    """Raised out of the controller's sleep, which then makes the hardware safe on its way out."""


class Daemon:
    def __init__(self, config: Config, folder: Path, stop: StopFlag) -> None:
        self._config = config
        self._folder = folder
        self._stop = stop
        self._notifier = Notifier()
        self._hardware: Hardware | None = None
        self._keeper = Keeper(
            folder, site_of(config), config.store.keep_captures, self._now_s, self._notifier.feed
        )
        self.live = Live()
        self._may_interrupt = self._fault_is_stored = False
        self._polled_s = self._next_check_s = self._next_reminder_s = 0.0

    def run(self) -> None:
        with ExitStack() as stack:
            stack.enter_context(exclusive(self._folder))
            stack.enter_context(closing(self._keeper))
            self._keeper.use(lambda store: store.put(keys.STATE, "starting"))
            self._start_listeners(stack)
            try:
                self._hardware = hardware = self._connect()
            except _Interrupted:
                return
            stack.enter_context(closing(hardware))
            stack.callback(self._keeper.use, hardware.remember)
            while not self._stop.is_set:
                self._control(hardware)
            self._notifier.send("STOPPING=1")
        log.info("stopped")

    def _start_listeners(self, stack: ExitStack) -> None:
        """They get the folder and a view of our state, and nothing that can reach a relay."""
        if self._config.web:
            from pcs_sim.daemon.web import WebServer

            stack.enter_context(closing(WebServer(self._config.web, self._folder, self.live)))
        if self._config.mqtt:
            from pcs_sim.daemon.publisher import Publisher

            stack.enter_context(closing(Publisher(self._config.mqtt, self._folder, self.live)))

    def _connect(self) -> Hardware:
        backoff_s = 0.0
        while True:
            try:
                hardware = self._open()
            except LinkLost as error:
                if not backoff_s:
                    text = f"the rig is not there, and will be tried again: {error}"
                    log.warning("%s", text)
                    self._keeper.alarm(time.time(), text)
                    self._notifier.send("READY=1")
                    self._show("waiting for the rig")
                backoff_s = min(2 * backoff_s or FIRST_BACKOFF_S, LONGEST_BACKOFF_S)
            else:
                self._notifier.send("READY=1")
                return hardware
            until_s = time.monotonic() + backoff_s
            while time.monotonic() < until_s:
                time.sleep(self._slice_s())
                self._notifier.feed()
                if self._stop.is_set:
                    raise _Interrupted

    def _open(self) -> Hardware:
        keeper = self._keeper
        hardware = open_hardware(self._config, keeper.use(lambda store: store.get(keys.SIMULATION)))
        log.info("connected to %s", hardware.identity)
        if not hardware.rests_generating:
            log.warning('the rig rests at "isolate", so generation stops whenever this daemon does')
        keeper.site = replace(keeper.site, simulated=hardware.simulated)
        keeper.site_is_settled = True
        keeper.use(lambda store: store.claim(keeper.site))
        keeper.use(hardware.recall)
        return hardware

    def _control(self, hardware: Hardware) -> None:
        """Run one controller until we are stopped, or an operator clears its fault."""
        clock = AttentiveClock(
            hardware.backend.clock, self._attend, self._slice_s() * hardware.speed
        )
        interlock = Interlock(replace(hardware.backend, clock=clock), safety_limits(self._config))
        if cause := self._keeper.use(lambda store: store.get(keys.FAULT)):
            interlock.latch(cause)
        controller = Controller(interlock, control_settings(self._config), self._keeper)

        def keep_going() -> bool:
            self._watch(controller, interlock)
            return not self._stop.is_set

        self._may_interrupt, self._fault_is_stored = True, False
        with suppress(_Interrupted):
            controller.run(keep_going)
        self._may_interrupt = False
        if not self._stop.is_set:
            log.info("the fault was cleared; checking the hardware")
            hardware.clear_trip()
        elif not self._fault_is_stored:
            self._watch(controller, interlock)

    def _attend(self) -> None:
        self._notifier.feed()
        # Once only: the way out sleeps too, and must be left to finish.
        if self._may_interrupt and (self._stop.is_set or self._fault_was_cleared()):
            self._may_interrupt = False
            raise _Interrupted

    def _fault_was_cleared(self) -> bool:
        if not self._fault_is_stored or time.monotonic() - self._polled_s < FAULT_POLL_S:
            return False
        self._polled_s = time.monotonic()
        return self._keeper.use(lambda store: store.get(keys.FAULT) is None) or False

    def _watch(self, controller: Controller, interlock: Interlock) -> None:
        """Between the controller's steps. In a turn nothing is written but its captures."""
        self._notifier.feed()
        state, live = controller.state, self.live
        live.fault, live.trouble, live.now_s = (
            interlock.latched,
            self._keeper.trouble,
            self._now_s(),
        )
        if interlock.latched and not self._fault_is_stored:
            self._fault_is_stored = bool(
                self._keeper.use(lambda store: _store_fault(store, interlock))
            )
        if state in TURN_STATES:
            live.state = str(state)
            return
        self._show(str(state))
        if state is not State.RESTORING and interlock.clock.monotonic_s() >= self._next_check_s:
            self._next_check_s = interlock.clock.monotonic_s() + DAY_S / 4
            self._keeper.use(
                lambda store: self._check_schedule(store, interlock.clock.monotonic_s())
            )

    def _show(self, state: str) -> None:
        if state == self.live.state:
            return
        self.live.state = state
        self._notifier.status(self.live.trouble or self.live.fault or state)

        def write(store: Store) -> None:
            if store.get(keys.STATE) != state:
                with store.transaction():
                    store.put(keys.STATE, state)
                    if self._hardware:
                        self._hardware.remember(store)

        # Twilight lasts minutes and a cloudy day has many; an SD card need not hear of each.
        if state != State.MONITOR:
            self._keeper.use(write)

    def _check_schedule(self, store: Store, monotonic_s: float) -> None:
        now_s = self._now_s()
        if now_s >= CLOCK_SET_S:
            store.put(keys.FIRST_RUN, min(store.get(keys.FIRST_RUN) or now_s, now_s))
        late = overdue(store, now_s)
        if late and monotonic_s >= self._next_reminder_s:
            self._next_reminder_s = monotonic_s + REMIND_S
            text = f"a diagnosis is overdue for {', '.join(late)}: no dusk has been usable"
            log.warning("%s", text)
            store.add_alarm(now_s, text)

    def _now_s(self) -> float:
        return self._hardware.backend.clock.unix_time_s() if self._hardware else time.time()

    def _slice_s(self) -> float:
        return min(SLICE_S, self._notifier.feed_every_s / 2)


def _store_fault(store: Store, interlock: Interlock) -> bool:
    store.put(keys.FAULT, interlock.latched)
    return True
