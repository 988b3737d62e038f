"""What the controller needs to know about a site. Light is a share of the data sheet's Isc."""

from dataclasses import dataclass
from datetime import date, time, tzinfo
from functools import cached_property
from typing import Literal


@dataclass(frozen=True)
class Roof:
    group: str | None = None  # Strings that see the same light share it.
    eastward_ratio: float = 0.0  # 1 for a wall that faces east, and −1 for one that faces west.


@dataclass(frozen=True)
class ChannelSettings:
    """What one SW3 switches: a module, a string or strings in parallel."""

    name: str
    isc_a: float
    voc_v: float
    pmp_w: float
    bypass_diodes: int  # In series.
    roof: Roof = Roof()


@dataclass(frozen=True)
class ScheduleSettings:
    timezone: tzinfo
    installed: date | None  # None: the day of the first diagnosis.
    periods: tuple[tuple[float, int], ...]  # (From this age in years, every so many days), rising.
    at: Literal["dusk", "dawn"]
    dusk_after: time | None  # None: from the day's own light.
    dawn_before: time | None
    threshold_ratio: float
    min_light_ratio: float
    dwell_s: float
    max_evening_s: float
    poll_s: float


@dataclass(frozen=True)
class FlowSettings:
    order: Literal["voltage-first", "current-first"]
    discharge: Literal["resistor", "source"]
    target_current_ratio: float
    sawtooth_min_hz: float
    sawtooth_max_hz: float
    pulses: int
    bypass_test: bool
    max_charge_s: float
    daylight: bool = False


@dataclass(frozen=True)
class ControlSettings:
    channels: tuple[ChannelSettings, ...]
    schedule: ScheduleSettings
    flows: FlowSettings
    daylight_ratio: float = 0.0  # The brightest light that the ratings allow a look in.

    @cached_property
    def array_isc_a(self) -> float:
        return sum(channel.isc_a for channel in self.channels)
