"""The rig's own ratings, from rig.json. `pcs-sim firmware` writes that file."""

from array import array

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

FULL_SCALE_COUNTS = 1 << 19  # Of the converter's 24 bits, 20 are kept.
MAX_SAMPLES = 4096
MOST_AVERAGED = 1000
LONGEST_PULSE_S = 0.3
DAC_TOP = 4095


def sample_memory() -> "array[int]":
    """Voltage and current, in turn. The conversion that ends a capture lands in a spare pair."""
    return array("i", range(2 * MAX_SAMPLES + 2))


class Settings:
    """A missing key stops the firmware before any output is driven."""

    def __init__(self, values: "dict[str, Any]") -> None:
        self.channels = int(values["channels"])
        self.has_reverse = bool(values["has_reverse"])
        self.rest_generating = {"isolate": False, "generate": True}[values["rest"]]
        self.normally_closed = bool(values["normally_closed"])
        self.settle_ms = int(values["settle_ms"])
        self.source_kind = str(values["source_kind"])
        self.source_max_v = float(values["source_max_v"])
        self.source_max_a = float(values["source_max_a"])
        self.source_max_j = float(values["source_max_j"])
        self.max_voltage_v = float(values["max_voltage_v"])
        self.breaking_current_a = float(values["breaking_current_a"])
        self.trip_current_a = float(values["trip_current_a"])
        self.margin_v = float(values["margin_v"])
        self.capacitance_f = float(values["capacitance_f"])
        self.discharge_pulse_j = float(values["discharge_pulse_j"])
        self.discharge_cooling_w = float(values["discharge_cooling_w"])
        self.inverter_min_v = float(values["inverter_min_v"])
        self.inverter_max_v = float(values["inverter_max_v"])
        self.inverter_idle_a = float(values["inverter_idle_a"])
        self.volts_per_count = float(values["voltage_full_scale_v"]) / FULL_SCALE_COUNTS
        # By SW1's position: its second pole picks the array's shunt or the test bus's.
        self.amps_per_count = {
            "a": float(values["array_full_scale_a"]) / FULL_SCALE_COUNTS,
            "b": float(values["current_full_scale_a"]) / FULL_SCALE_COUNTS,
        }
        # The most that each string may be pulsed with. An older rig.json does not say.
        self.fuse_a = [float(a) for a in values.get("fuse_a", [self.source_max_a] * self.channels)]
        self.thermometer = bool(values.get("thermometer"))
        self.pins: dict[str, Any] = values.get("pins", {})
