"""An IV Swinger 2 with a mechanical relay, whose parts differ a little from the standard ones."""

import math

from drivers.instruments.emulators.device import EmulatedDevice
from drivers.instruments.emulators.module import BenchModule, current_at, voltage_at

BOOT_S = 1.5
LOAD_F = 2e-3
READING_S = 65e-6
NOISE_FLOOR = 2
MOST_POINTS = 275
LONGEST_LINE = 39
IDLE = "Waiting for go message or config message"
SETTINGS = {
    **{"CLK_DIV": 5, "MAX_IV_POINTS": MOST_POINTS, "MIN_ISC_ADC": 100, "MAX_ISC_POLL": 5000},
    **{"ISC_STABLE_ADC": 5, "MAX_DISCARDS": 300, "ASPECT_HEIGHT": 2, "ASPECT_WIDTH": 3},
    **{"SECOND_RELAY_STATE": 0, "RELAY_STATE": 0},
}
ARGUMENTS = dict.fromkeys(SETTINGS, 1) | {"WRITE_EEPROM": 2, "READ_ADC": 1}
ARGUMENTS |= {"DUMP_EEPROM": 0, "READ_BANDGAP": 0}
# This unit as it truly is, and so as its owner calibrated it.
SUPPLY_V, BANDGAP_V = 4.87, 1.094
R1_OHM, R2_OHM, RF_OHM, RG_OHM, SHUNT_OHM = 149600.0, 7520.0, 74800.0, 998.0, 0.005
V_GAIN, I_GAIN = 1.012, 1.045
STEP_V = SUPPLY_V / 4096 * (R1_OHM + R2_OHM) / R2_OHM * V_GAIN
STEP_A = SUPPLY_V / 4096 / (1 + RF_OHM / RG_OHM) / SHUNT_OHM * I_GAIN
EEPROM = (
    *(123456.789, 13, R1_OHM, R2_OHM, RF_OHM, RG_OHM, 1e6 * SHUNT_OHM, 1e6 * V_GAIN, 1e6 * I_GAIN),
    *(0, 0, 0, 0, -1e6 * NOISE_FLOOR * STEP_A, 1e6 * BANDGAP_V),
)
# The relay's coil pulls the converter's reference down, so voltages read high while it is on.
# Currents are calibrated with it on, which takes their share away.
DROOP_RATIO = 1.02
BANDGAP_LINE = f"Bandgap total ADC: {round(1024e3 * BANDGAP_V / SUPPLY_V)} iterations: 1000"


class IvSwingerDevice(EmulatedDevice):
    MODELS = ("IVS2", "IVS2-1.3.7")  # The second runs a sketch from before October 2019.
    baud = 57600

    def __init__(self, module: BenchModule, model: str, seed: int) -> None:
        super().__init__(module, model, seed)
        self.eeprom = {4 * k: float(value) for k, value in enumerate(EEPROM)}
        self._is_old = model != "IVS2"
        if self._is_old:  # It knows no bandgap, so its gains allow for its supply.
            gains = {at: self.eeprom[at] * SUPPLY_V / 5 for at in (28, 32)}
            self.eeprom = {at: value for at, value in self.eeprom.items() if at < 48}
            self.eeprom |= {4: 10.0, **gains}
        self.opened()

    def opened(self) -> None:
        super().opened()
        self.output_on = False
        self._settings, self._unread = dict(SETTINGS), ""
        self._boot_s, self._ready_s = self.time_s + BOOT_S, self.time_s + BOOT_S
        version = "1.3.7" if self._is_old else "1.4.6"
        self._say(f"IV Swinger2 sketch version {version}", after_s=BOOT_S)

    def _step(self, duration_s: float) -> None:
        if self.time_s >= self._ready_s:
            self._say("Ready")
            self._unread, self._ready_s = "", self.time_s + 1

    def write(self, data: bytes, unseen_s: float = 0.0) -> None:
        for character in data.decode("latin-1") if self.time_s >= self._boot_s else "":
            if character == "\n":
                self._obey(self._unread)
                self._unread = ""
            elif len(self._unread) == LONGEST_LINE:
                self._say(f"ERROR: Host message too long: {self._unread}....")
                self._unread = ""
            else:
                self._unread += character

    def _say(self, *lines: str, after_s: float = 0.02) -> None:
        self._reply("".join(f"{line}\r\n" for line in lines).encode("latin-1"), after_s)

    def _obey(self, line: str) -> None:
        self._say(f"Received host message: {line}")
        is_greeting = self._ready_s < math.inf
        if is_greeting and "Ready" in line:
            self._ready_s = math.inf
            self._say(
                "DS18B20 temperature sensor is NOT supported",
                "ADS1115-based pyranometer is NOT supported",
                "Debug capture of unfiltered IV points is NOT supported",
                f"MAX_IV_POINTS: {MOST_POINTS}   max_iv_points: {self._settings['MAX_IV_POINTS']}",
                IDLE,
            )
        elif not is_greeting and "Go" in line:
            self._sweep()
        else:
            if "Config" in line:
                if self._configure(*line.split()[1:]):
                    self._say("Config processed")
                elif not self._is_old:
                    self._say("Config not processed")
            if is_greeting:
                self._ready_s = self.time_s

    def _configure(self, name: str = "", *arguments: str) -> bool:
        if name not in ARGUMENTS or (self._is_old and name.startswith("READ_")):
            self._say(f"ERROR: Unknown config type: {name}")
            return False
        if len(arguments) != ARGUMENTS[name]:
            self._say(
                f"ERROR: Expected {ARGUMENTS[name]} args for config type {name}, "
                f"got  {len(arguments)}"
            )
            return False
        value = int(arguments[0]) if arguments and arguments[0].isdecimal() else 0
        if name == "WRITE_EEPROM":
            self._abuse("its owner's calibration was overwritten")
        elif name == "DUMP_EEPROM":
            self._say(*(f"EEPROM addr: {at}  value: {v:.4f}" for at, v in self.eeprom.items()))
        elif name == "READ_BANDGAP":
            self._say(BANDGAP_LINE)
        elif name == "READ_ADC":
            v, i = self._counts(voltage_at(self.module.curve(), 0.0), 0.0)
            for k in range(value):
                self._say(f"ADC CH0 (voltage): {v} CH1 (current): {i}", after_s=0.5 * k)
        else:
            self._settings[name] = min(value, MOST_POINTS) if name == "MAX_IV_POINTS" else value
            self.output_on = bool(self._settings["RELAY_STATE"])
        return True

    def _counts(self, voltage_v: float, current_a: float) -> tuple[int, int]:
        noise_v, noise_a = self._rng.normal(0, 0.5, 2).tolist()
        v, i = voltage_v / STEP_V + noise_v, current_a / STEP_A + NOISE_FLOOR + noise_a
        return min(max(round(v), 0), 4095), min(max(round(i), 0), 4095)

    def _sweep(self) -> None:
        curve, settings = self.module.curve(), self._settings
        voc_v = voltage_at(curve, 0.0)
        if voc_v > 100:
            self._abuse("its capacitors were charged beyond their 100 V")
        voc = self._counts(voc_v, 0.0)[0]
        settings["MIN_ISC_ADC"] += NOISE_FLOOR
        isc = self._counts(0.0, current_at(curve, 0.0))[1] if voc >= 10 else 0
        starts = isc > settings["MIN_ISC_ADC"]
        points, readings = self._charge(voc, isc) if starts else ([(0, 0)], 0)
        timed_out = voc >= 10 and not starts
        if not self._is_old:
            self._say(BANDGAP_LINE, after_s=0.15)
        self._say(
            *(["Polling for stable Isc timed out"] if timed_out else []),
            f"CH1 ADC noise floor (min):{NOISE_FLOOR}",
            f"CH1 ADC noise floor (max):{NOISE_FLOOR + 1}",
            f"EMR Isc stable: {starts:d}  SSR Isc stable: 0",
            f"Isc CH0:0 CH1:{isc if starts else 0}",
            *(f"{k} CH0:{v} CH1:{i}" for k, (v, i) in enumerate(points)),
            f"Voc CH0:{voc if voc >= 10 else 0} CH1:{NOISE_FLOOR}",
            f"Isc poll loops: {settings['MAX_ISC_POLL'] if timed_out else 3 * starts}",
            f"Number of measurements: {readings}",
            f"Number of recorded points: {len(points)}",
            f"Elapsed usecs: {round(1e6 * readings * READING_S)}",
            "Output complete",
            IDLE,
            after_s=0.25 + readings * READING_S,
        )

    def _charge(self, voc: int, isc: int) -> tuple[list[tuple[int, int]], int]:
        """Return the points that are far enough apart to keep, and the number of readings."""
        curve, settings = self.module.curve(), self._settings
        wide, high = settings["ASPECT_WIDTH"] * isc, settings["ASPECT_HEIGHT"] * voc
        v_scale = min(max(round(12 * wide / max(wide + high, 1)), 1), 11)
        i_scale = 12 - v_scale
        least = (v_scale * voc + i_scale * isc) // max(settings["MAX_IV_POINTS"], 1)
        points: list[tuple[int, int]] = []
        voltage_v, readings, dropped = 0.0, 0, 0
        while len(points) < settings["MAX_IV_POINTS"]:
            for _ in range(4):
                voltage_v += current_at(curve, voltage_v) * READING_S / 4 / LOAD_F
            v, i = self._counts(DROOP_RATIO * voltage_v, current_at(curve, voltage_v))
            readings, dropped = readings + 1, dropped + 1
            if readings < 3:  # The first three show that Isc is steady.
                continue
            moved = v_scale * (v - points[-1][0]) + i_scale * (points[-1][1] - i) if points else 0
            if not points or moved >= least or dropped > settings["MAX_DISCARDS"]:
                points.append((v, i))
                dropped = 0
            if i < 20:
                break
        return points, readings
