"""The rig's own interlock. It trusts only its own readings, and none for long."""

from .protocol import require
from .settings import Settings

TESTS = ("a", "b1", "b2", "r")
CAPACITOR_FRESH_MS = 2000
VOC_FRESH_MS = 120000
CAPACITANCE_TOLERANCE = 1.2
# A shade looser than the host's limits, so that a calibrated reading there is not refused here.
SLACK = 1.15
WINDOW_SLACK = 0.975  # The controller closes SW2 at 1.03 of the window's lower edge.
MOST_REVERSE_V = 0.7  # An electrolytic capacitor takes about a volt backwards.


class Rules:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.sw1, self.sw2, self.sw3 = "a", False, ["c"] * settings.channels
        self.under_test = -1
        self.manual = False
        self._capacitor_v, self._capacitor_ms = 0.0, 0
        self._voc_v, self._voc_channel, self._voc_ms = 0.0, -1, 0
        self._isc_a: float | None = None  # Of the same string as the Voc, and no older.
        self._heat_j = 0.0

    def age(self, elapsed_ms: int) -> None:
        self._capacitor_ms = max(0, self._capacitor_ms - (0 if self.manual else elapsed_ms))
        self._voc_ms = max(0, self._voc_ms - elapsed_ms)
        if self._heat_j:  # Floats cost the board time and memory.
            cooled_j = self._settings.discharge_cooling_w * elapsed_ms / 1000
            self._heat_j = max(0.0, self._heat_j - cooled_j)

    def observe(self, voltage_v: float, current_a: float) -> None:
        """Take a reading that was made with every contact settled."""
        if self.sw1 == "a":
            self._capacitor_v, self._capacitor_ms = voltage_v, CAPACITOR_FRESH_MS
        elif "b1" in self.sw3:
            self._voc_v, self._voc_channel, self._voc_ms = voltage_v, self.under_test, VOC_FRESH_MS
            self._isc_a = None
        elif "b2" in self.sw3 and voltage_v < SLACK * self._voc_v / 2:
            self._isc_a = current_a

    def moved(self, channel: int, position: str) -> None:
        if self.sw3[channel] != position:
            self._capacitor_ms = 0  # Whatever was connected may have changed the charge.
        self.sw3[channel] = position
        if position in TESTS or channel == self.under_test:
            self.under_test = channel if position in TESTS else -1

    def is_isolated(self) -> bool:
        return not self.sw2 and self.sw3.count("c") == len(self.sw3)

    def check_sw2_closing(self, capacitor_v: float) -> None:
        settings = self._settings
        require(self.under_test < 0, "a string is under test")
        require(
            WINDOW_SLACK * settings.inverter_min_v <= capacitor_v <= settings.inverter_max_v,
            "the capacitor is outside the inverter's window",
        )

    def check_opening(self, current_a: float) -> None:
        require(abs(current_a) <= self._settings.breaking_current_a, "too much current to open")

    def check_sw3_closing(self, channel: int, position: str) -> None:
        settings = self._settings
        require(self.sw3[channel] == "c", "SW3 must pass through c")
        require(self.under_test < 0, "another string is under test")
        if position == "o":
            return
        require(self.is_isolated(), "a test needs SW2 off and every other SW3 in c")
        capacitor_v, margin_v = self._capacitor(), SLACK * settings.margin_v
        if position == "b1":
            energy_j = CAPACITANCE_TOLERANCE * settings.capacitance_f * capacitor_v**2 / 2
            heat_j = self._heat_j + energy_j
            require(heat_j <= SLACK * settings.discharge_pulse_j, "the resistor has not cooled")
            self._heat_j = heat_j
            return
        voc_v = self._voc(channel)
        if position == "a":
            require(capacitor_v <= voc_v + margin_v, "the capacitor is above Voc")
        elif position == "b2":
            require(capacitor_v <= margin_v, "b2 needs a discharged capacitor")
        else:
            require(settings.has_reverse, "this rig has no position r")
            # r shorts the string, so its contact will have to break Isc.
            require(
                self._isc_a is not None and self._isc_a <= SLACK * settings.breaking_current_a / 2,
                "r needs a small Isc, measured early in b2 with SW1 in b",
            )

    def check_pulse(self, start_v: float, end_v: float, duration_s: float, limit_a: float) -> None:
        settings = self._settings
        require("a" in self.sw3 or "r" in self.sw3, "the source needs a or r")
        require(limit_a <= settings.fuse_a[self.under_test], "too much current for this string")
        energy_j = (start_v + end_v) / 2 * limit_a * duration_s
        require(energy_j <= 1.001 * settings.source_max_j, "the pulse has too much energy")
        if settings.source_kind == "fixed":
            require(min(start_v, end_v) >= 0.999 * settings.source_max_v, "the source is fixed")
        if "a" in self.sw3:
            peak_v, voc_v = max(start_v, end_v), self._voc(self.under_test)
            require(
                peak_v <= voc_v + MOST_REVERSE_V, "a pulse above Voc could reverse the capacitor"
            )
            bus_v = peak_v + max(voc_v, self._capacitor_v)
            require(bus_v <= settings.max_voltage_v, "the bus would be over its rating")

    def _capacitor(self) -> float:
        require(self._capacitor_ms > 0, "first measure the capacitor, with SW1 in a")
        return self._capacitor_v

    def _voc(self, channel: int) -> float:
        known = self._voc_channel == channel and self._voc_ms > 0
        require(known, "first measure this string's Voc, in b1 with SW1 in b")
        require(self._voc_v > self._settings.margin_v, "the string has no positive Voc")
        return self._voc_v
