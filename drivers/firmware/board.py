"""A Raspberry Pi Pico or Pico 2, wired as in docs/rig.md. MicroPython's modules are passed in."""

from binascii import hexlify

from .chips import Ads131m02, Mcp23s17, Mcp4922
from .settings import CONVERSION_US, TICKS_MASK, Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

PINS = {
    "adc_sck": 2,
    "adc_mosi": 3,
    "adc_miso": 4,
    "adc_select": 5,
    "adc_ready": 6,
    "adc_reset": 7,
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
WATCHDOG_MS = 900  # Longer than a pulse, in which it is not fed.
CONVERTER_TIMEOUT_US = 5000
VOLTAGE_OUTPUT, LIMIT_OUTPUT = 0, 1


class Board:
    """Every output is off when low, so pull-downs hold them off through a reset."""

    def __init__(self, machine: "Any", time: "Any", usb: "Any", settings: Settings) -> None:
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
        self.voltage = self.current = self._read_us = 0

    def start(self) -> None:
        """Raises ChipError. A watchdog cannot be stopped again, so it is started last."""
        self._time.sleep_ms(2)
        self._adc_reset.value(1)
        self._coils_reset.value(1)
        self._time.sleep_ms(2)
        self.source_off()
        for expander in self._expanders:
            expander.set_up()
        self._adc.set_up()
        self._watchdog = self._machine.WDT(timeout=WATCHDOG_MS)

    def make_safe(self) -> None:
        """Uses no bus, since that may be what failed."""
        for line in (
            self._enable,
            self._coils_reset,
            self._sw1_coil,
            self._sw2_coil,
            self._inverter_stop,
        ):
            line.value(0)

    def ticks_us(self) -> int:
        ticks: int = self._time.ticks_us()
        return ticks & TICKS_MASK

    def convert(self) -> bool:
        """Wait for a conversion and put it in voltage and current. False if none comes."""
        start_us = self.ticks_us()
        if (start_us - self._read_us) & TICKS_MASK > 3 * CONVERSION_US // 2:
            self._adc.read()  # The chip holds two conversions, and these are old.
            self._adc.read()
        while self._ready.value():
            if (self.ticks_us() - start_us) & TICKS_MASK > CONVERTER_TIMEOUT_US:
                return False
        sound = self._adc.read()
        self._read_us = self.ticks_us()
        self.voltage = self._adc.channel_0
        self.current = self._adc.channel_1
        return sound

    def source_on(self, code: int, limit_code: int) -> None:
        self._dac.write(LIMIT_OUTPUT, limit_code)
        self._dac.write(VOLTAGE_OUTPUT, code)
        self._enable.value(1)

    def set_source(self, code: int) -> None:
        self._dac.write(VOLTAGE_OUTPUT, code)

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
        return "a" if self._sw1_contact.value() else "b", not self._sw2_contact.value(), sw3

    def enable_inverter(self, on: bool) -> None:
        self._inverter_stop.value(int(not on))

    def stop_pressed(self) -> bool:
        """The button's contact is normally closed, so a cut wire stops the rig too."""
        return bool(self._emergency_stop.value())

    def feed_watchdog(self) -> None:
        self._watchdog.feed()

    def read_byte(self) -> int:
        byte: int = self._usb.read_byte()
        return byte

    def write(self, data: bytes) -> None:
        self._usb.write(data)

    def serial_number(self) -> str:
        return hexlify(self._machine.unique_id()).decode().upper()

    def random_number(self) -> int:
        return int.from_bytes(self._usb.random_bytes(3), "big")
