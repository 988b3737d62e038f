"""The driver for a bought instrument, by its name on the command line."""

from collections.abc import Callable
from enum import StrEnum
from pathlib import PurePath

from drivers.instruments.iv_swinger import IvSwinger
from drivers.instruments.keithley import Keithley2400
from drivers.instruments.korad import Korad
from drivers.instruments.link import InstrumentLink
from drivers.instruments.scpi_supply import ScpiSupply
from drivers.serial.port import Port, SerialPort
from hal.instrument import Instrument
from pcs_sim.errors import InputError

EMULATED = "emulated-"  # How the name of an emulator's port begins.


class InstrumentName(StrEnum):
    KEITHLEY_2400 = "keithley-2400"
    RIDEN = "riden"
    KORAD = "korad"
    SCPI_SUPPLY = "scpi-supply"
    IV_SWINGER = "iv-swinger"


BAUDS = {InstrumentName.RIDEN: 115200, InstrumentName.IV_SWINGER: 57600}


def instrument_named(text: str) -> InstrumentName:
    try:
        return InstrumentName(text)
    except ValueError:
        raise InputError(f"--instrument is one of {', '.join(InstrumentName)}") from None


def instrument_port(name: InstrumentName, port: str, baud: int | None = None) -> Port:
    # A Keysight needs two stop bits, and to a Rigol the second is just a pause.
    stop_bits = 2 if name is InstrumentName.SCPI_SUPPLY else 1
    return SerialPort(port, baud or BAUDS.get(name, 9600), stop_bits, "instrument")


def is_emulated(port: str) -> bool:
    return PurePath(port).name.startswith(EMULATED)


def instrument_on(
    port: Port,
    name: InstrumentName,
    four_wire: bool = True,
    attend: Callable[[], None] = lambda: None,
) -> Instrument:
    """attend is called during every wait, and may raise to end it. The port is not opened yet."""
    link = InstrumentLink(port, attend)
    match name:
        case InstrumentName.KEITHLEY_2400:
            return Keithley2400(link, four_wire)
        case InstrumentName.KORAD:
            return Korad(link)
        case InstrumentName.SCPI_SUPPLY:
            return ScpiSupply(link)
        case InstrumentName.IV_SWINGER:
            return IvSwinger(link)
        case InstrumentName.RIDEN:
            try:
                from drivers.instruments.riden import Riden
            except ImportError:
                raise InputError("a Riden needs the extra: pip install 'pcs-sim[modbus]'") from None
            return Riden(link)
