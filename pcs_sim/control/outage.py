"""The generation that a daylight look gives up."""

from dataclasses import dataclass

POLL_S = 5.0
BACK_SHARE = 0.25  # Of the power before: the inverter is running, if under a cloud.
LONGEST_S = 600.0  # Grid codes let an inverter wait five minutes before it restarts.


@dataclass(frozen=True)
class Outage:
    """From stopping the inverter until it is seen to export again, its own restart included."""

    start_s: float  # Monotonic.
    unix_time_s: float
    power_w: float

    def is_over(self, monotonic_s: float, power_w: float) -> bool:
        return power_w > BACK_SHARE * self.power_w or monotonic_s - self.start_s > LONGEST_S

    def energy_j(self, monotonic_s: float) -> float:
        """What lasts longer is a lost rig or a latched fault, and is reported as that."""
        return self.power_w * min(monotonic_s - self.start_s, LONGEST_S)
