"""What each command does. Whether it may be obeyed at all is the server's business."""

from binascii import b2a_base64

from . import capture
from .loop import CONVERSION_US, ORIGIN_US
from .protocol import (
    NO_DATA,
    REVISION,
    SYNTAX,
    UNKNOWN,
    VERSION,
    Refusal,
    checksum,
    number_in,
    one_of,
    require,
    whole_in,
)
from .rig import Rig
from .settings import LONGEST_PULSE_S, MAX_SAMPLES, MOST_AVERAGED

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

MOST_FETCHED = 128
POSITIONS = ("O", "A", "B1", "B2", "C", "R")
ON_OFF = ("ON", "OFF")


class Commands:
    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        # Each header's count of arguments, and its work.
        self._table: dict[str, tuple[int, Callable[..., str | None]]] = {
            "*IDN?": (0, lambda: f"pcs-sim,rig,{rig.board.serial_number()},{VERSION}"),
            "SYST:LIM?": (0, self._limits),
            "SYST:PING?": (0, lambda: "1"),
            "SYST:TRIP?": (0, lambda: rig.memory.trip or "NONE"),
            "SYST:TRIP:CLE": (0, rig.clear_trip),
            "SYST:HOLD?": (0, self._hold),
            "SYST:LOCK": (1, lambda to: rig.lock_out(one_of(to, ON_OFF) == "ON")),
            "SYST:LOCK?": (0, lambda: "ON" if rig.memory.locked else "OFF"),
            "ROUT:SW1": (1, lambda to: rig.set_sw1(one_of(to, ("A", "B")).lower())),
            "ROUT:SW2": (1, lambda to: rig.set_sw2(one_of(to, ON_OFF) == "ON")),
            "ROUT:SW3": (2, self._set_sw3),
            "ROUT:OPEN": (1, self._open_all),
            "ROUT:STAT?": (0, self._switches),
            "SOUR:RAMP": (4, self._fire),
            "SOUR:OFF": (0, rig.source_off),
            "SOUR:STAT?": (0, lambda: "OFF"),  # No line is read during a pulse.
            "INV": (1, lambda to: rig.set_inverter(one_of(to, ON_OFF) == "ON")),
            "INV:STAT?": (0, lambda: "ON" if rig.inverter_is_drawing() else "OFF"),
            "MEAS?": (0, lambda: "{:.7g},{:.7g}".format(*rig.measure())),
            "MEAS:TEMP?": (0, self._temperature),
            "INIT": (3, self._arm),
            "TRAC:STAT?": (0, self._progress),
            "TRAC:TIME?": (0, lambda: str(rig.state[ORIGIN_US])),
            "FETC?": (2, self._fetch),
        }

    def run(self, header: str, arguments: "list[str]") -> "str | None":
        require(header in self._table, "undefined header", UNKNOWN)
        count, work = self._table[header]
        if len(arguments) != count:
            raise Refusal(SYNTAX, f"takes {count} arguments")
        return work(*arguments)

    def _limits(self) -> str:
        settings = self._rig.settings
        limits = (
            ("channels", settings.channels),
            ("reverse", int(settings.has_reverse)),
            ("rest", "generate" if settings.rest_generating else "isolate"),
            ("settle_ms", settings.settle_ms),
            ("conversion_us", CONVERSION_US),
            ("max_samples", MAX_SAMPLES),
            ("max_averaged", MOST_AVERAGED),
            ("source", settings.source_kind),
            ("source_max_v", settings.source_max_v),
            ("source_max_a", settings.source_max_a),
            ("source_max_j", settings.source_max_j),
            ("pulse_max_s", LONGEST_PULSE_S),
            ("max_voltage_v", settings.max_voltage_v),
            ("volts_per_count", settings.volts_per_count),
            ("amps_per_count_a", settings.amps_per_count["a"]),
            ("amps_per_count_b", settings.amps_per_count["b"]),
            ("revision", REVISION),
            ("thermometer", int(self._rig.thermometer is not None)),
        )
        return ",".join([f"{key}={value}" for key, value in limits])

    def _set_sw3(self, channel: str, position: str) -> None:
        index = whole_in(channel, 1, self._rig.settings.channels) - 1
        self._rig.set_sw3(index, one_of(position, POSITIONS).lower())

    def _open_all(self, then: str) -> None:
        hold, memory = one_of(then, ("HOLD", "FREE")) == "HOLD", self._rig.memory
        self._rig.open_all()
        memory.keep(memory.trip, hold)

    def _hold(self) -> str:
        memory = self._rig.memory
        return ("ON" if memory.hold else "OFF") + (",SAVED" if memory.saved else ",UNSAVED")

    def _temperature(self) -> str:
        thermometer = self._rig.thermometer
        celsius = thermometer.celsius() if thermometer else None
        return "NONE" if celsius is None else f"{celsius:.4f}"

    def _switches(self) -> str:
        sw1, sw2, sw3 = self._rig.board.read_switches()
        return ",".join([sw1, "ON" if sw2 else "OFF", ",".join(sw3)]).upper()

    def _fire(self, start_v: str, end_v: str, duration_s: str, limit_a: str) -> None:
        settings = self._rig.settings
        self._rig.fire(
            number_in(start_v, 0, settings.source_max_v),
            number_in(end_v, 0, settings.source_max_v),
            number_in(duration_s, CONVERSION_US / 1e6, LONGEST_PULSE_S),
            number_in(limit_a, 0, settings.source_max_a),
        )

    def _arm(self, samples: str, averaged: str, trigger: str) -> None:
        now = one_of(trigger, ("NOW", "SOUR")) == "NOW"
        taken = self._rig.capture
        taken.arm(
            whole_in(samples, 1, MAX_SAMPLES),
            whole_in(averaged, 1, MOST_AVERAGED),
            self._rig.rules.sw1,
        )
        if now:
            taken.start()

    def _progress(self) -> str:
        taken = self._rig.capture
        return f"{taken.number},{taken.state},{taken.samples},{taken.sw1.upper()},{taken.age_ms}"

    def _fetch(self, first: str, count: str) -> str:
        taken = self._rig.capture
        require(taken.state == capture.DONE, "no finished capture", NO_DATA)
        start = whole_in(first, 0, taken.samples - 1)
        end = min(start + whole_in(count, 1, MOST_FETCHED), taken.samples)
        data = bytes(memoryview(taken.counts)[2 * start : 2 * end])
        text = b2a_base64(data).decode().strip()
        return f"{taken.number},{start},{len(data)},{checksum(data)},{text}"
