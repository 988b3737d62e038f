"""The one gate before every bought instrument. It denies by default, and every exit is "off"."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

from hal.errors import Denied, HalError, SensorFault
from hal.instrument import Corner, Instrument, InstrumentKind, Model, Point
from hal.limits import USUAL_BYPASS_DIODE_V

# A dark module takes its Isc at about 1.1 times its Voc. The rest is for cold and bad joints.
MOST_VOC_RATIO = 1.25
LIT_VOC_RATIO = 1.05  # Whatever meets a lit module must stand this much of its rated Voc.
LEAST_ISC_RATIO = 0.2  # With less, the drop across Rs is lost in a supply's meters.
MOST_LEADS_V = 2.0
DARK_VOC_RATIO = 0.1  # A covered module may show this much from stray light.
OVERSHOOT_RATIO, OVERSHOOT_COUNTS = 1.05, 10  # What a meter's own error can explain.
DIODE_RATING_SHARE = 0.97
# The least that sound cells hold, as shares of Voc: when hot, and less for each e-fold of current
# below Isc. Cells whose shunts take this share of Isc at Voc hold less still at small currents.
HOT_VOC_RATIO, PER_E_FOLD_RATIO, MOST_LEAK_RATIO = 0.88, 0.09, 0.01
COLD_VOC_RATIO = 1.12
DOUBTFUL_COUNTS = 2
OFF_ATTEMPTS = 4
FALL_WAIT_S, FALL_WAITS = 1.0, 20


@dataclass(frozen=True)
class Ratings:
    """The module's, at STC."""

    isc_a: float
    voc_v: float
    leads_ohm: float = 0.0
    bypass_diodes: int = 2  # The fewer there are, the more of the voltage each may get.
    bypass_diode_v: float = USUAL_BYPASS_DIODE_V


def limits_for(model: Model, module: Ratings) -> Corner:
    """The lower of what the module and the instrument allow. Raises Denied if that is no use."""
    if model.kind is InstrumentKind.SUPPLY:
        corner = max(model.corners, key=lambda corner: _dark_a(corner, module))
        fits = _dark_a(corner, module) >= LEAST_ISC_RATIO * module.isc_a
        needs = f"about {1.1 * module.voc_v:.3g} V and {LEAST_ISC_RATIO * module.isc_a:.2g} A"
    else:
        least_v = LIT_VOC_RATIO * module.voc_v
        corner = max(model.corners, key=lambda c: (c.voltage_v >= least_v, c.current_a))
        fits, needs = corner.voltage_v >= least_v, f"{least_v:.3g} V"
    if not fits:
        gives = " or ".join(f"{c.voltage_v:.3g} V and {c.current_a:.3g} A" for c in model.corners)
        raise Denied(
            f"the {model.name} is too weak for this module: it is made for {gives}, "
            f"and the module needs {needs} or more"
        )
    if model.kind is InstrumentKind.TRACER:  # The sun decides the current.
        return Corner(min(corner.voltage_v, MOST_VOC_RATIO * module.voc_v), corner.current_a)
    current_a = min(corner.current_a, module.isc_a)
    leads_v = min(module.leads_ohm * current_a, MOST_LEADS_V)
    return Corner(min(corner.voltage_v, MOST_VOC_RATIO * module.voc_v + leads_v), current_a)


def _dark_a(corner: Corner, module: Ratings) -> float:
    """Roughly, a dark module's current rises from little at 0.93 Voc to Isc at 1.1 Voc."""
    share = (corner.voltage_v / module.voc_v - 0.93) / 0.17
    return min(corner.current_a, module.isc_a * min(share, 1.0))


def _others_v(module: Ratings, driven_a: float) -> float:
    """The least that all of a module's clusters but one hold with this current driven through."""
    if not driven_a > 0:
        return 0.0
    ratio = driven_a / module.isc_a
    share = min(HOT_VOC_RATIO + PER_E_FOLD_RATIO * math.log(ratio), ratio / MOST_LEAK_RATIO)
    return share * module.voc_v * (1 - 1 / module.bypass_diodes)


class InstrumentGate:
    """Use it in a `with`. Nothing is energised before arm(), nor after any failure."""

    model: Model
    limits: Corner

    def __init__(self, instrument: Instrument, module: Ratings) -> None:
        self.module = module
        self._instrument = instrument
        self._armed = False
        self._others_v = 0.0  # The least that all clusters but one are known to hold.

    def __enter__(self) -> Self:
        try:
            self.model = self._instrument.connect()
            self._turn_off(None)
            self.limits = limits_for(self.model, self.module)
        except BaseException:
            self._instrument.close()
            raise
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        try:
            self._turn_off(error)
        finally:
            self._instrument.close()

    def arm(self) -> float | None:
        """Check the terminals and permit measuring. Returns the module's own voltage."""
        self._armed = False
        voltage_v = self.check_terminals()
        cluster_v = COLD_VOC_RATIO * self.module.voc_v / self.module.bypass_diodes
        # What a supply reads may be its own capacitor.
        own_v = 0.0 if self.model.kind is InstrumentKind.SUPPLY else voltage_v or 0.0
        self._others_v = max(own_v - cluster_v, 0.0)
        self._armed = True
        return voltage_v

    @property
    def safe_v(self) -> float:
        """The highest setting so far. Behind an open joint, one bypass diode gets all of the
        voltage that the other clusters do not hold, and they hold it only while current flows.
        """
        diode_v = DIODE_RATING_SHARE * self.module.bypass_diode_v
        return min(diode_v + self._others_v, self.limits.voltage_v)

    def check_terminals(self) -> float | None:
        """With a supply this energises nothing; a source meter probes with a trace of current."""
        self._instrument.prepare(self.limits)
        voltage_v = self._instrument.read_terminals_v()
        if voltage_v is None:
            return None
        if self.model.kind is InstrumentKind.SUPPLY:
            voltage_v = self._fallen_v(voltage_v)
            if not voltage_v <= self._dark_v:
                raise self._lit(voltage_v)
        if not voltage_v >= -self._dark_v:
            raise Denied("reversed polarity: the terminals read below zero; swap the leads")
        if not voltage_v <= self.limits.voltage_v:
            raise Denied(
                f"the terminals stand above the limit of {self.limits.voltage_v:.3g} V; "
                "check that this is one module, and the one that --module names"
            )
        return voltage_v

    def measure(self, voltages_v: Sequence[float], current_a: float) -> list[Point]:
        armed, self._armed = self._armed, False
        if not armed:
            raise Denied("the instrument is not armed")
        # Written so that NaN is refused too.
        if not 0 <= current_a <= self.limits.current_a or not all(
            0 <= voltage_v <= self.limits.voltage_v for voltage_v in voltages_v
        ):
            raise Denied(
                f"a setting lies beyond the limits of {self.limits.voltage_v:.3g} V "
                f"and {self.limits.current_a:.3g} A"
            )
        if not max(voltages_v, default=0.0) <= self.safe_v:
            raise Denied(f"over {self.safe_v:.3g} V could harm a bypass diode")
        points = self._instrument.measure(voltages_v, current_a)
        if self.model.kind is InstrumentKind.SUPPLY:
            # Some supplies read zero while they are off, and so show a lit module only now.
            for point, voltage_v in zip(points, voltages_v, strict=True):
                if point.voltage_v > OVERSHOOT_RATIO * voltage_v + self._dark_v:
                    raise self._lit(point.voltage_v)
        most_v = OVERSHOOT_RATIO * self.limits.voltage_v + OVERSHOOT_COUNTS * self.model.step_v
        most_a = OVERSHOOT_RATIO * self.limits.current_a + OVERSHOOT_COUNTS * self.model.step_a
        for point in points:
            if not (abs(point.voltage_v) <= most_v and abs(point.current_a) <= most_a):
                raise SensorFault(
                    f"the {self.model.name} reads {point.voltage_v:.4g} V and "
                    f"{abs(point.current_a):.4g} A, which is beyond the limits that were set"
                )
        for point in points:
            driven_a = -point.current_a - DOUBTFUL_COUNTS * self.model.step_a
            self._others_v = max(self._others_v, _others_v(self.module, driven_a))
        self._armed = True
        return points

    @property
    def _dark_v(self) -> float:
        return DARK_VOC_RATIO * self.module.voc_v + 3 * self.model.step_v

    def _fallen_v(self, voltage_v: float) -> float:
        """A supply cannot empty its own capacitor, so wait for as long as the voltage falls."""
        for _ in range(FALL_WAITS):
            if voltage_v <= self._dark_v:
                break
            self._instrument.sleep(FALL_WAIT_S)
            before_v, voltage_v = voltage_v, self._instrument.read_terminals_v() or 0.0
            if voltage_v > 0.99 * before_v:
                break
        return voltage_v

    def _lit(self, voltage_v: float) -> Denied:
        return Denied(
            f"the module is lit: it makes {voltage_v:.3g} V by itself, and a supply cannot sink "
            "current; cover the module completely"
        )

    def _turn_off(self, cause: BaseException | None) -> None:
        self._armed = False
        interruption, failure = None, None
        for attempt in range(OFF_ATTEMPTS):
            try:
                if attempt > 1:
                    with suppress(HalError):
                        self._instrument.sleep(1.0)
                        self._instrument.reopen()
                self._instrument.off()
            except Exception as error:
                failure = failure or error
            except BaseException as signal:  # A second Ctrl-C must not leave the output on.
                interruption = signal
            else:
                if interruption:
                    raise interruption
                return
        raise HalError(
            f"{str(cause or '') or failure or 'interrupted'}\n"
            f"THE OUTPUT MAY STILL BE ON: switch the {self.model.name}'s output off by hand."
        )
