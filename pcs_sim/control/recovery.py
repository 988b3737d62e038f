"""Safety rule 6: isolate; then put the array back if the hardware checks out, or else latch."""

import logging
from contextlib import suppress
from enum import Enum, auto

from hal import Interlock, LinkLost, SensorFault
from pcs_sim.control.generation import close_sw2_if_ready, connect_array
from pcs_sim.control.moves import empty
from pcs_sim.control.settings import ControlSettings

log = logging.getLogger(__name__)

ATTEMPTS = 3
# Hardware that keeps failing and keeps passing its check would wear its relays out.
SUSPICIOUS_FAILURES, MOST_FAILURES, WITHIN_S = 3, 12, 900.0


class RecoveryEnd(Enum):
    RESTORED = auto()
    LATCHED = auto()
    UNREACHABLE = auto()


class Recovery:
    def __init__(self, hardware: Interlock, settings: ControlSettings, reconnect: bool) -> None:
        """reconnect False ends isolated, as on a bench."""
        self._hardware = hardware
        self._settings = settings
        self._reconnect = reconnect
        self._failures_s: list[float] = []
        self.zero_a = 0.0  # Of the array's current sensor.
        self.trouble = ""

    def run(self, failure: BaseException | None) -> RecoveryEnd:
        hardware = self._hardware
        failed = isinstance(failure, Exception) and not isinstance(failure, LinkLost)
        if failed:
            self._count_failure()
        if isinstance(failure, SensorFault):
            hardware.latch(str(failure))
        elif failed and len(self._failures_s) >= MOST_FAILURES:
            hardware.latch(f"the hardware keeps failing: {failure}")
        for attempt in range(0 if hardware.latched else ATTEMPTS):
            try:
                self._attempt(attempt, failed)
            except LinkLost as error:
                self.trouble = str(error)
                return RecoveryEnd.UNREACHABLE
            except Exception as error:
                log.warning("restoring generation failed: %s", error)
                if isinstance(error, SensorFault) or attempt == ATTEMPTS - 1:
                    hardware.latch(str(error))
                    break
            else:
                return RecoveryEnd.RESTORED
        with suppress(Exception):
            hardware.isolate()
        return RecoveryEnd.LATCHED

    def _attempt(self, attempt: int, failed: bool) -> None:
        hardware = self._hardware
        trusted = not failed or len(self._failures_s) < SUSPICIOUS_FAILURES
        if self._reconnect and trusted and hardware.adopt():
            close_sw2_if_ready(hardware)
            return
        hardware.isolate()
        if not self._reconnect:
            return
        if failed and attempt < ATTEMPTS - 1:
            # Refilling the capacitor tests the sensors. Its relay may be the faulty part, so try
            # another string's, and in the end do without.
            empty(hardware, attempt % len(self._settings.channels))
        self.zero_a = connect_array(hardware, self._settings)
        close_sw2_if_ready(hardware)

    def _count_failure(self) -> None:
        with suppress(Exception):
            now_s = self._hardware.clock.monotonic_s()
            self._failures_s = [*(s for s in self._failures_s if now_s - s < WITHIN_S), now_s]
