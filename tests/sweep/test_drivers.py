"""The drivers against the variants of each protocol, and against what is not theirs at all."""

import itertools

import pytest

from hal import HalError
from pcs_sim.backends.instruments import InstrumentName, instrument_on
from tests.support.virtual_port import VirtualPort
from tools.validation.instruments import SMALL_CELL, Bench


class Parrot:
    """A port that answers each write from a table, by the first key that it contains."""

    name = "port"

    def __init__(self, answers):
        self.answers, self.unread, self.time_s = answers, b"", 0.0

    def write(self, data):
        self.unread += next((answer for key, answer in self.answers.items() if key in data), b"")

    def read(self):
        self.time_s += 0.01
        data, self.unread = self.unread[:7], self.unread[7:]
        return data

    def monotonic_s(self):
        return self.time_s

    def sleep(self, duration_s):
        self.time_s += duration_s

    open = close = staticmethod(lambda: None)


def driver(name, port):
    return instrument_on(port, InstrumentName(name))


@pytest.mark.parametrize(
    ("name", "identity", "corner"),
    [
        ("korad", b"KORADKA3005PV2.0\xbc", (30, 5)),
        ("korad", b"RND 320-KD3005P V4.2 SN:59834414", (30, 5)),
        ("korad", b"TENMA72-2550V2.0\0", (60, 3)),
        ("korad", b"VELLEMANLABPS3005DV2.0", (30, 5)),
        ("korad", b"S-LS-31 V2.0\n", (30, 5)),
        ("scpi-supply", b"RIGOL TECHNOLOGIES,DP712,DP7B1,00.01.03\r\n", (50, 3)),
        ("scpi-supply", b"Agilent Technologies,E3645A,0,1.7-5.0-1.0\r\n", (35, 2.2)),
        ("keithley-2400", b"KEITHLEY INSTRUMENTS INC., MODEL 2420, 07, C30 /K/J\n", (21, 3.15)),
        ("keithley-2400", b"\x11KEITHLEY INSTRUMENTS INC.,MODEL 2440,07,C30\r", (10.5, 5.25)),
    ],
)
def test_a_model_is_known_however_it_spells_its_name(name, identity, corner):
    found = driver(name, Parrot({b"*IDN?": identity})).connect().corners[0]
    assert (found.voltage_v, found.current_a) == corner


@pytest.mark.parametrize(
    ("name", "identity"),
    [
        ("korad", b"KORAD KA3305P V4.0"),
        ("korad", b"ACME PSU 9000"),
        ("scpi-supply", b"RIGOL TECHNOLOGIES,DP932A,DP9A1,00.01\n"),
        ("scpi-supply", b"Siglent Technologies,SPD3303X,1,1.0\n"),
        ("keithley-2400", b"KEITHLEY INSTRUMENTS INC.,MODEL 2410,07,C30\r"),
    ],
)
def test_an_unknown_model_is_named_and_not_used(name, identity):
    with pytest.raises(HalError, match=f'unknown model:? "{identity.decode().strip()}"'):
        driver(name, Parrot({b"*IDN?": identity})).connect()


def test_an_unknown_modbus_device_is_named():
    bench = Bench("riden")
    bench.device.code = 5005
    with pytest.raises(HalError, match=r"unknown model.*5005"):
        bench.recording()


@pytest.mark.parametrize(("named", "present"), list(itertools.permutations(InstrumentName, 2)))
def test_the_wrong_instrument_is_recognised_and_left_alone(named, present):
    device = Bench(present).device
    # A Riden ignores all but Modbus, so nothing can tell it from silence.
    cause = "no answer.*--instrument" if present == "riden" else f"try --instrument {present}"
    with pytest.raises(HalError, match=cause):
        driver(named, VirtualPort(device)).connect()
    assert not device.output_on


@pytest.mark.parametrize("name", InstrumentName)
@pytest.mark.parametrize(("answer", "cause"), [(b"", "no answer"), (b"\xf8\x80\x00x\n", "garbage")])
def test_silence_and_garbage_are_told_apart(name, answer, cause):
    port = Parrot({b"": answer})
    with pytest.raises(HalError, match=cause):
        driver(name, port).connect()
    assert port.time_s < 20


@pytest.mark.parametrize("name", InstrumentName)
@pytest.mark.parametrize("chatter", [b"\xf8\x80", b"$GPGGA,1,2\r\n"])
def test_a_port_that_never_stops_talking_is_given_up(name, chatter):
    port = Parrot({})
    port.read = lambda: port.sleep(0.1) or chatter
    with pytest.raises(HalError, match=r"garbage|wrong instrument"):
        driver(name, port).connect()
    assert port.time_s < 60


@pytest.mark.parametrize("ending", ["\r", "\n", "\r\n", "\n\r"])
def test_the_keithley_may_end_its_lines_in_any_way_and_be_left_in_any_state(ending):
    bench = Bench("keithley-2400", SMALL_CELL)
    bench.device.ending, bench.module.heat_paths = ending, ()
    bench.device.write(b":SOUR:VOLT:RANG 200;:FORM:ELEM CURR;:ARM:COUN 9;:OUTP ON\r:NONSENSE\r")
    assert len(bench.recording().sweeps[0].voltage_v) == 100


@pytest.mark.parametrize(
    ("name", "model", "query"),
    [("keithley-2400", "2400", b"LIST:VOLT?"), ("scpi-supply", "DP832", b"NSEL?")],
)
def test_firmware_that_lacks_a_lesser_query_is_used_all_the_same(name, model, query):
    bench = Bench(name, model=model)
    bench.port.write = lambda data: bench.device.write(data.replace(query, b"NONE?"))
    with bench.gate() as gate:
        gate.arm()
        (point,) = gate.measure([10.0], 0.1)
    assert point.voltage_v == pytest.approx(10.0, rel=0.01)


def test_a_2450_in_its_own_language_is_refused():
    bench = Bench("keithley-2400", model="2450")
    bench.device.language = "TSP"
    with pytest.raises(HalError, match="choose SCPI2400"):
        bench.recording()


def test_a_korad_that_was_left_to_cut_out_at_its_limit_is_swept_all_the_same():
    bench = Bench("korad", model="72-2540")
    bench.device.write(b"OCP1")
    bench.port.sleep(1)
    assert bench.recording().sweeps[0].current_a.min() < -4.9


@pytest.mark.parametrize("name", ["riden", "scpi-supply"])
def test_a_supplys_own_protection_is_named_when_it_trips(name):
    bench = Bench(name)
    bench.device.trip_a = 2.0
    with pytest.raises(HalError, match=r"over-current protection.*tripped"):
        bench.recording()


def test_a_riden_is_no_stronger_than_what_feeds_it():
    bench = Bench("riden")
    bench.device.input_v = 19.0
    with pytest.raises(HalError, match=r"too weak.*15\.8 V"):
        bench.recording()


@pytest.mark.parametrize(
    ("name", "ignored"),
    [
        ("korad", b"ISET1:"),
        ("korad", b"VSET1:"),
        ("scpi-supply", b"CURR "),
        ("keithley-2400", b"CURR:PROT 0.1"),
        ("keithley-2400", b"SMOD HIMP"),
        ("keithley-2400", b"LIST:VOLT 0"),
        ("keithley-2400", b"CLE:AUTO ON"),
        ("keithley-2400", b"VOLT:PROT 40"),
    ],
)
def test_a_setting_that_is_not_taken_stops_the_sweep(name, ignored):
    bench = Bench(name)
    bench.port.write = lambda data: ignored in data or bench.device.write(data)
    with pytest.raises(HalError, match="reads back as"):
        bench.recording()


SWEEP = """Received host message: Go
Bandgap total ADC: 225000 iterations: 1000
WARNING: TMP36 pyranometer temp sensor not stableCH1 ADC noise floor (min):2
Temperature at sensor #1 is 41.50 degrees Celsius
Isc stable point 1: 10,2000
Isc CH0:0 CH1:2000
0 CH0:30 CH1:2000
1 CH0:1000 CH1:1000
Voc CH0:1400 CH1:2
0 Unfiltered CH0:31 Unfiltered CH1:1999
Number of recorded points: 2
Output complete
Waiting for go message or config message
"""
EEPROM = {0: 123456.789, 4: 13, 8: 150e3, 12: 7500, 16: 75e3, 20: 1e3, 24: 5e3, 28: 2e6, 32: 0.5e6}
EEPROM |= {36: 0, 40: 0, 44: 0, 48: -1e6, 52: 0, 56: 0.9 * 5e6 * 225 / 1024}


def idle_swinger(eeprom, sweep=SWEEP):
    """One that was not restarted by the opening of its port, and whose lines end in LF."""
    dump = "".join(f"EEPROM addr: {at}  value: {value:.4f}\n" for at, value in eeprom.items())
    answers = {
        message.encode(): f"Received host message: {message}\n{text}".encode()
        for message, text in {
            "Config: DUMP_EEPROM": f"{dump}Config processed\n",
            "Config: MIN_ISC_ADC 100": "Config processed\n",
            "Ready": "",
        }.items()
    }
    swinger = driver("iv-swinger", Parrot({**answers, b"Go": sweep.encode()}))
    swinger.connect()
    return swinger


@pytest.mark.parametrize(
    ("eeprom", "expected"),
    [({}, (25.635, 3.2124)), (EEPROM, (25.635 * 0.9 * 2 - 1, 3.2124 * 0.9 * 0.5))],
)
def test_a_swingers_counts_become_volts_and_amperes_by_its_owners_calibration(eeprom, expected):
    _, point, voc = idle_swinger(eeprom).measure([], 0.0)
    assert (point.voltage_v, point.current_a) == pytest.approx(expected, rel=1e-4)
    assert voc.current_a == 0


def test_a_swingers_curve_or_calibration_with_a_line_missing_is_refused():
    with pytest.raises(HalError, match="points missing"):
        idle_swinger({}, SWEEP.replace("0 CH0:30 CH1:2000\n", "")).measure([], 0.0)
    with pytest.raises(HalError, match="calibration came garbled"):
        idle_swinger({at: value for at, value in EEPROM.items() if at != 28})
