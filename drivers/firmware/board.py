"""A Raspberry Pi Pico or Pico 2, wired as in docs/rig.md. MicroPython's modules are passed in."""

from array import array
from binascii import hexlify

from . import loop
from .chips import Ads131m02, ChipError, Mcp23s17, Mcp4922, crc_table
from .loop import convert
from .settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

PINS = {
    "thermometer": 1,
    "adc_sck": 2,
    "adc_mosi": 3,
    "adc_miso": 4,
    "adc_select": 5,
    "adc_ready": 6,
    "adc_reset": 7,
    "release": 8,
    "dac_select": 9,
    "bus_sck": 10,
    "bus_mosi": 11,
    "bus_miso": 12,
    "coils_reset": 15,
    "sw1_coil": 16,
    "sw1_contact": 17,
    "sw2_coil": 18,
    "sw2_contact": 19,
    "source_enable": 20,
    "inverter_stop": 21,
    "emergency_stop": 22,
}
EXPANDER_SELECTS = (13, 14, 26, 27)  # Eight channels on each.
CONTACTS = ("o", "a", "b1", "b2", "r")  # Bits 0 to 4 of each expander's two ports.
WATCHDOG_MS = 900  # Longer than a pulse or a write to flash, in which it is not fed.
VOLTAGE_OUTPUT, LIMIT_OUTPUT = 0, 1
# The addresses of SIO, SPI0, SPI1 and the timer; then SIO's words that set and clear outputs.
REGISTERS = {
    "RP2040": (0xD0000000, 0x4003C000, 0x40040000, 0x40054000, 5, 6),
    "RP2350": (0xD0000000, 0x40080000, 0x40088000, 0x400B0000, 6, 8),
}


def registers_of(name: str) -> "tuple[int, ...]":
    """name is the board's own, such as "Raspberry Pi Pico with RP2040"."""
    for chip, registers in REGISTERS.items():
        if chip in name:
            return registers
    raise ChipError(f"this firmware is for an RP2040 or RP2350, not for a {name}")


def loop_state(pins: "dict[str, int]", set_word: int, clear_word: int) -> "array[int]":
    state = array("i", [0] * loop.CRC_TABLE + crc_table())
    state[loop.SET], state[loop.CLEAR] = set_word, clear_word
    for word, name in (
        (loop.READY, "adc_ready"),
        (loop.STOP, "emergency_stop"),
        (loop.ADC_SELECT, "adc_select"),
        (loop.DAC_SELECT, "dac_select"),
        (loop.ENABLE, "source_enable"),
    ):
        state[word] = 1 << pins[name]
    return state


class Board:
    """With every output low, as in a reset, the source is off and no coil is driven."""

    def __init__(
        self, machine: "Any", time: "Any", usb: "Any", settings: Settings, registers: "Any"
    ) -> None:
        pins = dict(PINS)
        pins.update(settings.pins)
        pin = machine.Pin

        def output(name: str, level: int) -> "Any":
            return pin(pins[name], pin.OUT, value=level)

        def contact(name: str) -> "Any":
            return pin(pins[name], pin.IN, pin.PULL_UP)

        def spi(unit: int, name: str, phase: int) -> "Any":
            wires = {wire: pin(pins[name + "_" + wire]) for wire in ("sck", "mosi", "miso")}
            return machine.SPI(unit, baudrate=8000000, polarity=0, phase=phase, **wires)

        self._release = output("release", 0)
        self._enable, self._coils_reset = output("source_enable", 0), output("coils_reset", 0)
        self._sw1_coil, self._sw2_coil = output("sw1_coil", 0), output("sw2_coil", 0)
        self._inverter_stop, self._adc_reset = output("inverter_stop", 0), output("adc_reset", 0)
        self._sw1_contact, self._sw2_contact = contact("sw1_contact"), contact("sw2_contact")
        self._emergency_stop, self._ready = contact("emergency_stop"), contact("adc_ready")
        self._machine, self._time, self._usb = machine, time, usb
        self._inverted = int(settings.normally_closed)
        bus = spi(1, "bus", 0)
        self._adc = Ads131m02(spi(0, "adc", 1), output("adc_select", 1))
        self._dac = Mcp4922(bus, output("dac_select", 1))
        selects = [pin(number, pin.OUT, value=1) for number in EXPANDER_SELECTS]
        self._expanders = [Mcp23s17(bus, selects[k // 8], k % 8) for k in range(settings.channels)]
        self._sio, self._spi0, self._spi1, self._timer, set_word, clear_word = registers
        self.state = loop_state(pins, set_word, clear_word)
        self.thermometer_pin = pins["thermometer"]
        # Both are called between a capture's conversions, where a wrapper would cost too much.
        self.read_byte: Callable[[], int] = usb.read_byte
        self.feed_watchdog: Callable[[], None] = lambda: None

    def start_watchdog(self) -> None:
        """It cannot be stopped again."""
        self.feed_watchdog = self._machine.WDT(timeout=WATCHDOG_MS).feed

    def set_up(self) -> str:
        """Set up every chip that answers, and move no coil. Return what is wrong, if anything."""
        self._adc_reset.value(0)
        self._time.sleep_ms(2)
        self._adc_reset.value(1)
        self._coils_reset.value(1)
        self._time.sleep_ms(2)
        self.source_off()
        for expander in self._expanders:
            expander.set_up()
        try:
            self._adc.set_up()
        except ChipError as error:
            return str(error)
        for channel, expander in enumerate(self._expanders):
            if not expander.answers():
                return f"the MCP23S17 of channel {channel + 1} does not answer"
        return ""

    def make_safe(self) -> None:
        """Uses no bus, since that may be what failed."""
        for line in (
            self._enable,
            self._release,
            self._coils_reset,
            self._sw1_coil,
            self._sw2_coil,
            self._inverter_stop,
        ):
            line.value(0)

    def convert(self, counts: "array[int]", conversions: int) -> int:
        return convert(
            self.state, self._sio, self._spi0, self._spi1, self._timer, counts, conversions
        )

    def limit_source(self, code: int) -> None:
        self._dac.write(LIMIT_OUTPUT, code)

    def release_latches(self, on: bool) -> None:
        """While this is off, a normally closed contact that is open stays open."""
        self._release.value(int(on))

    def source_off(self) -> None:
        self._enable.value(0)
        self._dac.write(VOLTAGE_OUTPUT, 0)

    def drive_sw1(self, position: str) -> None:
        self._sw1_coil.value(int(position == "b"))

    def drive_sw2(self, on: bool) -> None:
        self._sw2_coil.value(int(on) ^ self._inverted)

    def drive_sw3(self, channel: int, position: str) -> None:
        bits = 0 if position == "c" else 1 << CONTACTS.index(position)
        self._expanders[channel].write(bits ^ self._inverted)

    def read_switches(self) -> "tuple[str, bool, list[str]]":
        """An auxiliary contact pulls its input low while its power contact is closed."""
        sw3 = []
        for expander in self._expanders:
            bits = expander.read()
            closed = [name for bit, name in enumerate(CONTACTS) if not bits >> bit & 1]
            sound = expander.answers() and len(closed) < 2
            sw3.append((closed[0] if closed else "c") if sound else "?")
        return self.read_sw1(), not self._sw2_contact.value(), sw3

    def read_sw1(self) -> str:
        return "a" if self._sw1_contact.value() else "b"

    def enable_inverter(self, on: bool) -> None:
        self._inverter_stop.value(int(not on))

    def stop_pressed(self) -> bool:
        """The button's contact is normally closed, so a cut wire stops the rig too."""
        return bool(self._emergency_stop.value())

    def write(self, data: bytes) -> None:
        self._usb.write(data)

    def serial_number(self) -> str:
        return hexlify(self._machine.unique_id()).decode().upper()

    def random_number(self) -> int:
        return int.from_bytes(self._usb.random_bytes(3), "big")
