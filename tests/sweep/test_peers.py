"""Each emulator under a client that others wrote, so that it cannot be wrong with our driver."""

import os

import pytest

from drivers.instruments.emulators.module import voltage_at
from tests.support.processes import wait_for
from tools.validation.instruments import Bench

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::FutureWarning")]


def dark_v(bench, current_a):
    return pytest.approx(voltage_at(bench.module.curve(), -current_a), rel=0.01)


def visa(kind, port, read_termination, write_termination):
    return kind(
        f"ASRL{os.path.realpath(port)}::INSTR",
        visa_library="@py",
        read_termination=read_termination,
        write_termination=write_termination,
        timeout=20_000,
    )


def test_pymeasure_drives_the_keithley(serve):
    from pymeasure.instruments.keithley import Keithley2400

    bench = Bench("keithley-2400")
    meter = visa(Keithley2400, serve(bench), "\r", "\n")
    assert "MODEL 2400" in meter.id
    meter.source_mode, meter.output_off_state = "voltage", "disconnected"
    meter.compliance_current, meter.source_voltage, meter.current_nplc = 0.05, 5.0, 0.5
    meter.four_wire_enabled = True
    meter.source_enabled = True
    assert meter.current == pytest.approx(5.0 / bench.true_rsh_ohm, rel=0.03)
    meter.source_voltage = 20.5
    assert (meter.voltage, meter.current) == (dark_v(bench, 0.05), pytest.approx(0.05, rel=0.01))
    assert (meter.output_off_state, meter.four_wire_enabled) in [("HIMP", 1), ("disconnected", 1)]
    assert meter.check_errors() == []
    meter.compliance_current = 0.5
    meter.source_voltage = 30.0
    assert [int(error[0]) for error in meter.check_errors()] == [826]
    meter.reset()
    assert not meter.source_enabled
    assert bench.device.words["OUTP:SMOD"] == "NORM"
    meter.adapter.close()


def test_koradctl_drives_the_korad(serve, monkeypatch):
    from koradctl import port, psu

    # It counts its pause from before it writes, and a loaded machine can eat that up.
    monkeypatch.setattr(psu, "INTER_COMMAND_DELAY", 0.1)
    bench = Bench("korad", model="72-2540")
    with port.get_port(serve(bench)) as line:
        supply = psu.PowerSupply(line)

        def eventually(read, expected, write=lambda: None):
            """Its reads give up after 0.1 s, and then take two answers for one."""

            def agrees():
                write()
                try:
                    return read() == expected
                except ValueError:
                    return False

            wait_for(agrees)

        eventually(supply.is_tested, True)
        eventually(
            lambda: supply.get_voltage_setpoint().value, 27, lambda: supply.set_voltage_setpoint(27)
        )
        wait_for(lambda: supply.set_current_setpoint(2.5) or bench.device.set_a == 2.5)
        eventually(supply.get_output_state, True, lambda: supply.set_output_state(True))
        eventually(lambda: supply.get_output_current().value, pytest.approx(2.5, rel=0.01))
        eventually(lambda: supply.get_output_voltage().value, dark_v(bench, 2.5))
        eventually(supply.get_output_state, False, lambda: supply.set_output_state(False))
    assert not bench.device.output_on


def test_rd6006_drives_the_riden(serve, monkeypatch):
    import minimalmodbus
    from rd6006 import RD6006

    make = minimalmodbus.Instrument

    def patient(**options):
        instrument = make(**options)
        instrument.serial.timeout = 20
        return instrument

    monkeypatch.setattr(minimalmodbus, "Instrument", patient)
    bench = Bench("riden")
    supply = RD6006(serve(bench))
    supply.voltage, supply.current, supply.enable = 27, 2.5, True
    wait_for(lambda: supply.meascurrent == pytest.approx(2.5, rel=0.02))
    assert (supply.type, supply.input_voltage, supply.CVCC) == (6012, 68, 1)
    assert supply.measvoltage == dark_v(bench, 2.5)
    supply.current_protection = 2
    wait_for(lambda: not supply.enable)
    supply.instrument.serial.close()


def test_pymodbus_drives_the_riden(serve):
    from pymodbus.client import ModbusSerialClient

    bench = Bench("riden", model="RD6006P")
    with ModbusSerialClient(serve(bench), baudrate=115200, timeout=20) as client:
        client.write_registers(8, [12345, 6789])
        assert client.read_holding_registers(8, count=2).registers == [12345, 6789]
        assert client.read_holding_registers(500).exception_code == 2
    assert (bench.device.set_v, bench.device.set_a) == pytest.approx((12.345, 0.6789))


@pytest.mark.parametrize(("model", "ending"), [("DP711", "\n"), ("E3634A", "\r\n")])
def test_pymeasure_drives_the_scpi_supplies(serve, model, ending):
    from pymeasure.instruments.keysight import KeysightE3631A

    bench = Bench("scpi-supply", model=model)
    supply = visa(KeysightE3631A, serve(bench), ending, "\n")
    supply.write("SYSTem:REMote")
    assert model in supply.id
    if model == "DP711":  # An E3634A has no channels to choose from.
        supply.ch_1.voltage_setpoint_values = [0, 30]
        supply.ch_1.voltage_setpoint, supply.ch_1.current_limit = 25, 2.5
    else:
        supply.write("VOLTage 25;CURRent 2.5")
    supply.output_enabled = True
    wait_for(lambda: supply.values("MEAS:CURR?") == [pytest.approx(2.5, rel=0.02)])
    assert supply.values("MEASure:VOLTage:DC?") == [dark_v(bench, 2.5)]
    assert supply.check_errors() == []
    supply.write("VOLT 99")
    assert [int(error[0]) for error in supply.check_errors()] == [-222]
    supply.adapter.close()
