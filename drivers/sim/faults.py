"""What can go wrong with a simulated site, and when."""

import math
from dataclasses import dataclass
from enum import StrEnum


class FaultKind(StrEnum):
    """The comments say what Fault.size and Fault.count mean for each kind."""

    SERIES_RESISTANCE = "series_resistance"  # size: ohms added.
    CLUSTER_JOINT = "cluster_joint"  # size: ohms inside one bypass diode; infinite if open.
    SHUNT = "shunt"  # size: every cell's Rsh is multiplied by this.
    PID = "pid"  # count: modules at the string's end; size: their cells' typical Rsh in ohms.
    BYPASS_SHORT = "bypass_short"  # count: diodes.
    BYPASS_LEAK = "bypass_leak"  # size: ohms across one cluster.
    BYPASS_OPEN = "bypass_open"  # count: diodes.
    MISMATCH = "mismatch"  # count: clusters; size: the share of the light that they get.
    SHADED_CELL = "shaded_cell"  # count: which cell, from 1; size: its share of the light.
    LOW_CURRENT = "low_current"  # size: the whole string's share of the light.
    CELL_CONTACTS = "cell_contacts"  # size: the share of each cell that hangs on a high resistance.
    CRACKED_CELLS = "cracked_cells"  # count: cells; size: the share of each that is cut off.
    EVEN_LOSS = "even_loss"  # size: the share of the power, lost half in Isc and half in Voc.
    CORRODED_CONTACT = "corroded_contact"  # size: the volts that it drops at the rated Isc.
    SNOW = "snow"  # count: modules, or 0 for all; size: their light. No channel: every string.
    OPEN_CIRCUIT = "open_circuit"
    REVERSED_POLARITY = "reversed_polarity"
    WELDED_RELAY = "welded_relay"  # Once closed, the contact never opens.
    STUCK_RELAY = "stuck_relay"  # The contact never closes.
    DEAD_VOLTAGE_SENSOR = "dead_voltage_sensor"
    DEAD_CURRENT_SENSOR = "dead_current_sensor"
    DEAD_SOURCE = "dead_source"
    AGED_CAPACITOR = "aged_capacitor"  # size: the share of the capacitance that is left.


HARDWARE_FAULTS = frozenset(
    {
        FaultKind.WELDED_RELAY,
        FaultKind.STUCK_RELAY,
        FaultKind.DEAD_VOLTAGE_SENSOR,
        FaultKind.DEAD_CURRENT_SENSOR,
        FaultKind.DEAD_SOURCE,
        FaultKind.AGED_CAPACITOR,
    }
)


@dataclass(frozen=True)
class Fault:
    kind: FaultKind
    channel: int | None = None
    size: float = 0.0
    count: int = 1
    contact: str = ""  # Of a relay fault: a position of the channel's SW3, "sw1" or "sw2".
    start_s: float = 0.0
    ramp_s: float = 0.0
    end_s: float = math.inf
    melt_s: float = 0.0  # For this long before its end, it dwindles.

    def progress(self, time_s: float) -> float:
        """Return how far the fault has grown, from 0 to 1."""
        if not self.start_s <= time_s < self.end_s:
            return 0.0
        grown = (time_s - self.start_s) / self.ramp_s if self.ramp_s > 0 else 1.0
        left = (self.end_s - time_s) / self.melt_s if self.melt_s > 0 else 1.0
        return min(1.0, grown, left)
