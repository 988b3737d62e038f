"""Whether the board's clock may be believed.

A board with no clock chip boots at systemd's build date, or at the time that it last saved. Both
look like real dates.
"""

import time
from contextlib import suppress
from pathlib import Path

# The unit's ProtectClock forbids asking the kernel, so we go by systemd-timesyncd's own files.
TIMESYNC = Path("/run/systemd/timesync")
CLOCK_CHIP = Path("/sys/class/rtc/rtc0/since_epoch")
TOLERANCE_S = 300.0
BEHIND = "it is behind the last measurement in the store"
UNSYNCHRONISED = "no time server has answered since the board started, and no clock chip agrees"


class BoardClock:
    """While in doubt it tells the time since the boot, which everything else takes for no date."""

    def __init__(self, stored_s: float) -> None:
        """stored_s is the latest date in the store."""
        self._stored_s = stored_s
        self._boot_s = _boot_s()
        self._was_behind = False
        self.doubt: str | None = None
        self.check()

    def unix_time_s(self) -> float:
        return time.monotonic() if self.doubt else time.time()

    def check(self) -> float:
        """Judge the clock anew. Return how far it has been set forward since the last check."""
        before_s, self._boot_s = self._boot_s, _boot_s()
        step_s = self._boot_s - before_s
        # A slow clock is no better for having run past the store's date: someone has to set it.
        still_behind = self._was_behind and abs(step_s) < 1
        self._was_behind = still_behind or time.time() < self._stored_s - TOLERANCE_S
        if (TIMESYNC / "synchronized").exists():
            self.doubt = None
        elif self._was_behind:
            self.doubt = BEHIND
        elif TIMESYNC.exists() and not _chip_agrees():
            self.doubt = UNSYNCHRONISED
        else:
            self.doubt = None
        return step_s


def _boot_s() -> float:
    """This stays the same until the clock is set."""
    return time.time() - time.monotonic()


def _chip_agrees() -> bool:
    with suppress(OSError, ValueError):
        return abs(int(CLOCK_CHIP.read_text()) - time.time()) < TOLERANCE_S
    return False
