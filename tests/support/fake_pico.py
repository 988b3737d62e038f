"""A Pico with its three chips, register by register. This runs under MicroPython too.

The chips are written from their register maps, not from the firmware's constants.
"""


class Ads131m02:
    def __init__(self):
        self.reset()
        self.volts = [0.0, 0.0]
        self.present = True
        self.garbled_frames = 0

    def reset(self):
        self.registers = {0: 0x2205, 1: 0x0500, 2: 0x0510, 3: 0x030E}
        self.answer = 0xFF22

    def transfer(self, out):
        back = self.frame()
        self.hear(out)
        return back

    def frame(self):
        if not self.present:
            return bytes(12)
        codes = [max(-(2**23), min(2**23 - 1, round(v / 1.2 * 2**23))) for v in self.volts]
        words = [self.answer << 8] + [code & 0xFFFFFF for code in codes]
        body, crc = bytearray(b"".join([word.to_bytes(3, "big") for word in words])), 0xFFFF
        for byte in body:  # CRC-16-CCITT, a byte at a time with no table.
            top = crc >> 8 ^ byte
            top ^= top >> 4
            crc = (crc << 8 ^ top << 12 ^ top << 5 ^ top) & 0xFFFF
        if self.garbled_frames:
            self.garbled_frames -= 1
            body[3] ^= 0x04
        return bytes(body) + (crc << 8).to_bytes(3, "big")

    def hear(self, out):
        assert len(out) == 12, "a frame is four 24-bit words"
        command, address = out[0] << 8 | out[1], (out[0] << 8 | out[1]) >> 7 & 0x3F
        if command >> 13 == 0b011:
            self.registers[address] = out[3] << 8 | out[4]
            self.registers[1] = self.registers[2] & 0x0F00  # STATUS mirrors these bits of MODE.
            self.answer = 0x4000 | address << 7
        else:
            self.answer = self.registers[address if command >> 13 == 0b101 else 1]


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
        self.welded = self.normally_closed = self.latched = 0
        self.reset()

    def reset(self):
        self.registers = {0x00: 0xFF, 0x01: 0xFF, 0x0A: 0, 0x0D: 0, 0x14: 0xFF}

    def coils(self):
        return self.registers[0x14] & ~self.registers[0x00] & 0xFF

    def closed(self):
        return (self.coils() ^ self.normally_closed) & ~self.latched | self.welded

    def transfer(self, out):
        mine = self.address if self.registers[0x0A] & 0x08 else 0
        if out[0] & 0xFE != 0x40 | mine << 1:
            return None
        if not out[0] & 1:
            self.registers[out[1]] = out[2]
            return None
        value = self.registers[0x0D] & ~self.closed() if out[1] == 0x13 else self.registers[out[1]]
        return bytes([0, 0, value])


class Sio:
    def __init__(self, pico):
        self.pico = pico

    def __getitem__(self, word):
        assert word == 1
        return self.pico.read_pin(6) << 6 | self.pico.read_pin(22) << 22

    def __setitem__(self, word, mask):
        self.pico.write_pin(len(bin(mask)) - 3, {5: 1, 6: 0}[word])


class Timer:
    def __init__(self, pico):
        self.pico = pico

    def __getitem__(self, word):
        assert word == 10
        return self.pico.now_us % (1 << 32)


class SpiRegisters:
    """A transfer a byte at a time, which the chip takes in when its select rises."""

    def __init__(self, pico, select):
        self.pico, self.select, self.out, self.fifo, self.back = pico, select, [], [], bytes(12)

    def __getitem__(self, word):
        return self.fifo.pop(0) if word == 2 else 4 * bool(self.fifo)

    def __setitem__(self, word, byte):
        assert (word, self.pico.levels[self.select], byte >> 8) == (2, 0, 0)
        if self.select == 5 and not self.out:
            self.back, self.pico.read_us = self.pico.adc.frame(), self.pico.now_us
        self.fifo.append(self.back[len(self.out)])
        self.out.append(byte)

    def finish(self):
        assert not self.fifo, "bytes were left in the FIFO"
        if self.out:
            (self.pico.adc.hear if self.select == 5 else self.pico.dac.transfer)(bytes(self.out))
        self.out = []


class Flash:
    text, writes, is_full = None, 0, False

    def read(self):
        return self.text

    def write(self, text):
        if self.is_full:
            raise OSError(28)
        self.text, self.writes = text, self.writes + 1


class Pico:
    """Stands in for the modules machine and time, for the registers, and for the USB port."""

    def __init__(self, channels, normally_closed=False):
        self.levels = {22: 0}  # The emergency stop's contact is closed.
        self.adc, self.dac = Ads131m02(), Mcp4922()
        self.expanders = [Mcp23s17(k % 8) for k in range(channels)]
        self.normally_closed, self.sw2_latched = int(normally_closed), False
        for chip in self.expanders:
            chip.normally_closed = self.normally_closed
        self.now_us = self.read_us = (1 << 32) - 50000  # About to wrap.
        self.period_us = 250
        self.buses = {5: SpiRegisters(self, 5), 9: SpiRegisters(self, 9)}
        self.registers = (Sio(self), self.buses[5], self.buses[9], Timer(self), 5, 6)
        self.flash = Flash()
        self.on_move = lambda: None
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
        if level and number in self.buses:
            self.buses[number].finish()
        if self.normally_closed:
            self._latch()
        self.on_move()

    def _latch(self):
        """A normally closed contact stays open until its coil is off and GP8 is high."""
        held = not self.levels.get(8)
        self.sw2_latched = bool(self.levels.get(18) or (held and self.sw2_latched))
        for chip in self.expanders:
            chip.latched = chip.coils() & 1 | (chip.latched if held else 0)

    def sw2_closed(self):
        return self.levels.get(18, 0) != self.normally_closed and not self.sw2_latched

    def lose_power(self):
        for number in (8, 15, 7, 16, 18, 20, 21):
            self.write_pin(number, 0)

    def read_pin(self, number):
        if number == 6:  # DRDY
            made = self.now_us // self.period_us
            if self.adc.present and made > self.read_us // self.period_us:
                return 0
            self.now_us = (made + 1) * self.period_us
            self.on_conversion()
            return 1
        if number in (17, 19):  # The auxiliary contacts.
            return 1 - (self.levels[16] if number == 17 else self.sw2_closed())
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

    def __init__(self, firmware, values, spoil=lambda pico: None, thermometer=None, counts=None):
        self.firmware, self.thermometer = firmware, thermometer
        self.counts = counts or firmware.settings.sample_memory()
        self.settings = settings = firmware.settings.Settings(values)
        self.pico = Pico(settings.channels, settings.normally_closed)
        self.pico.on_conversion = self._circuit
        self.capacitor_v, self.voc_v, self.current_a = 0.0, 32.0, 0.0
        self.each_conversion = lambda: None
        spoil(self.pico)
        self.power_cycle()

    def power_cycle(self):
        firmware, pico, settings = self.firmware, self.pico, self.settings
        pico.lose_power()
        self.board = firmware.board.Board(pico, pico, pico, settings, pico.registers)
        memory = firmware.memory.Memory(pico.flash)
        self.server = firmware.server.Server(
            firmware.rig.Rig(self.board, settings, self.counts, memory, self.thermometer)
        )
        self.board.start_watchdog()
        self.wait(0.2)

    def _circuit(self):
        pico, settings = self.pico, self.settings
        self.each_conversion()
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
            if until_us - self.pico.now_us > 10000 and self.server.rig.capture.state != "RUNNING":
                self.pico.now_us += 5000  # An idle rig has no use for every conversion.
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
