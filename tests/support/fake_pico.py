"""A Pico with its three chips, register by register. This runs under MicroPython too.

The chips are written from their register maps, not from the firmware's constants.
"""


class Ads131m02:
    def __init__(self):
        self.reset()
        self.volts = [0.0, 0.0]
        self.present = True

    def reset(self):
        self.registers = {0: 0x2205, 1: 0x0500, 2: 0x0510, 3: 0x030E}
        self.answer = 0xFF22

    def transfer(self, out):
        assert len(out) == 12, "a frame is four 24-bit words"
        if not self.present:
            return bytes(12)
        codes = [max(-(2**23), min(2**23 - 1, round(v / 1.2 * 2**23))) for v in self.volts]
        words = [self.answer << 8] + [code & 0xFFFFFF for code in codes] + [0]
        command, address = out[0] << 8 | out[1], (out[0] << 8 | out[1]) >> 7 & 0x3F
        if command >> 13 == 0b011:
            self.registers[address] = out[3] << 8 | out[4]
            self.registers[1] = self.registers[2] & 0x0F00  # STATUS mirrors these bits of MODE.
            self.answer = 0x4000 | address << 7
        else:
            self.answer = self.registers[address if command >> 13 == 0b101 else 1]
        return b"".join([word.to_bytes(3, "big") for word in words])


class Mcp4922:
    def __init__(self):
        self.codes = [None, None]

    def transfer(self, out):
        word = out[0] << 8 | out[1]
        assert len(out) == 2
        assert word & 0x3000 == 0x3000, "the output must be active, with a gain of 1"
        self.codes[word >> 15] = word & 0xFFF
        return bytes(2)


class Mcp23s17:
    def __init__(self, address):
        self.address = address
        self.welded = self.normally_closed = 0
        self.reset()

    def reset(self):
        self.registers = {0x00: 0xFF, 0x01: 0xFF, 0x0A: 0, 0x0D: 0, 0x14: 0xFF}

    def coils(self):
        return self.registers[0x14] & ~self.registers[0x00] & 0xFF

    def transfer(self, out):
        mine = self.address if self.registers[0x0A] & 0x08 else 0
        if out[0] & 0xFE != 0x40 | mine << 1:
            return None
        if not out[0] & 1:
            self.registers[out[1]] = out[2]
            return None
        closed = self.coils() ^ self.normally_closed | self.welded
        value = self.registers[0x0D] & ~closed if out[1] == 0x13 else self.registers[out[1]]
        return bytes([0, 0, value])


class Pico:
    """Stands in for the modules machine and time, and for the USB port."""

    def __init__(self, channels):
        self.levels = {22: 0}  # The emergency stop's contact is closed.
        self.adc, self.dac = Ads131m02(), Mcp4922()
        self.expanders = [Mcp23s17(k % 8) for k in range(channels)]
        self.now_us = (1 << 30) - 50000  # About to wrap.
        self.fed_us = self.watchdog_ms = None
        self.received, self.sent = b"", b""
        self.on_conversion = lambda: None
        pico = self

        class Pin:
            OUT, IN, PULL_UP = 1, 0, 2

            def __init__(self, number, mode=None, pull=None, value=None):
                self.number = number
                if value is not None:
                    self.value(value)

            def value(self, level=None):
                return (
                    pico.read_pin(self.number)
                    if level is None
                    else pico.write_pin(self.number, level)
                )

        class Spi:
            def __init__(self, unit, baudrate, polarity, phase, sck, mosi, miso):
                wires = (sck.number, mosi.number, miso.number, polarity, phase)
                assert wires == ((2, 3, 4, 0, 1), (10, 11, 12, 0, 0))[unit]
                self.unit = unit

            def write_readinto(self, out, back):
                back[:] = pico.transfer(self.unit, bytes(out))

        class Watchdog:
            def __init__(self, timeout):
                pico.watchdog_ms = timeout

            def feed(self):
                pico.fed_us = pico.now_us

        self.Pin, self.SPI, self.WDT = Pin, Spi, Watchdog

    def write_pin(self, number, level):
        self.levels[number] = level
        for chip in {7: [self.adc], 15: self.expanders}.get(number, []) if not level else []:
            chip.reset()

    def read_pin(self, number):
        if number == 6:  # DRDY
            self.now_us += 250 - self.now_us % 250
            self.on_conversion()
            return 0 if self.adc.present else 1
        if number in (17, 19):  # An auxiliary contact follows the coil on the pin before it.
            return 1 - self.levels[number - 1]
        return self.levels.get(number, 1)

    def transfer(self, unit, out):
        chips = (
            {5: [self.adc]}
            if unit == 0
            else {9: [self.dac], 13: self.expanders[:8], 14: self.expanders[8:]}
        )
        selected = [number for number in chips if self.levels.get(number) == 0]
        assert len(selected) == 1, "exactly one chip select must be low"
        answers = [chip.transfer(out) for chip in chips[selected[0]]]
        answers = [answer for answer in answers if answer]
        assert len(answers) <= 1, "two chips drove MISO at once"
        return answers[0] if answers else bytes(len(out))

    def unique_id(self):
        return b"\xe6\x61\x41"

    def ticks_us(self):
        return self.now_us % (1 << 30)

    def sleep_ms(self, duration_ms):
        self.now_us += 1000 * duration_ms

    def read_byte(self):
        if not self.received:
            return -1
        byte, self.received = self.received[0], self.received[1:]
        return byte

    def write(self, data):
        self.sent += data

    def random_bytes(self, count):
        return bytes(count)


class Desk:
    """The real board layer and firmware on a fake Pico, with a person at the keyboard."""

    def __init__(self, firmware, values):
        self.settings = firmware.settings.Settings(values)
        self.pico = pico = Pico(self.settings.channels)
        pico.on_conversion = self._circuit
        self.capacitor_v, self.voc_v, self.current_a = 0.0, 32.0, 0.0
        self.board = firmware.board.Board(pico, pico, pico, self.settings)
        self.board.start()
        self.server = firmware.server.Server(firmware.rig.Rig(self.board, self.settings))
        self.wait(0.2)

    def _circuit(self):
        pico, settings = self.pico, self.settings
        on_string = pico.levels[16]
        testing = any(chip.coils() & 0b11110 for chip in pico.expanders)
        source_v = pico.levels[20] * (pico.dac.codes[0] or 0) / 4095 * settings.source_max_v
        voltage_v = (self.voc_v + source_v) * testing if on_string else self.capacitor_v
        amps_per_count = settings.amps_per_count["b" if on_string else "a"]
        counts = (
            voltage_v / settings.volts_per_count,
            (self.current_a - source_v / 2) / amps_per_count,
        )
        pico.adc.volts = [count * 1.2 / 2**19 for count in counts]

    def wait(self, duration_s):
        until_us = self.pico.now_us + duration_s * 1e6
        while self.pico.now_us < until_us:
            self.server.poll()

    def send(self, line):
        self.pico.received, self.pico.sent = (
            line if isinstance(line, bytes) else line.encode() + b"\n",
            b"",
        )
        while self.pico.received:
            self.server.poll()
        return self.pico.sent.decode().strip()

    def do(self, *lines):
        """Type commands, and return the first error's text or an empty one."""
        for line in lines:
            self.send(line)
            self.wait(0.002)
            error = self.send("SYST:ERR?")
            if not error.startswith("0,"):
                return error
        return ""

    def read_voc(self):
        return self.do(
            "SYST:MANUAL ON",
            "ROUT:SW1 a",
            "MEAS?",
            "ROUT:SW3 1,b1",
            "ROUT:SW1 b",
            "MEAS?",
            "ROUT:SW3 1,c",
            "ROUT:SW1 a",
            "MEAS?",
        )
