"""The serial rig and its emulator, wired up from the configuration."""

from dataclasses import asdict

from drivers.serial.backend import SerialRig
from drivers.serial.calibration import Calibration, Line
from drivers.serial.port import SerialPort
from pcs_sim.config.schema import Config
from pcs_sim.errors import InputError
from pcs_sim.store import keys
from pcs_sim.store.store import Store


def port_of(config: Config, port: str | None = None) -> SerialPort:
    name = port or config.rig.port
    if not name:
        raise InputError("no port is named; give --port, or port in the configuration's [rig]")
    return SerialPort(name, config.rig.baud)


def load_calibration(store: Store, rig: SerialRig) -> None:
    """A calibration belongs to the one rig that it was made on."""
    saved = (store.get(keys.CALIBRATION) or {}).get(serial_number(rig))
    if saved:
        rig.calibration = Calibration(Line(**saved["voltage"]), Line(**saved["current"]))


def save_calibration(store: Store, rig: SerialRig, calibration: Calibration) -> None:
    known = store.get(keys.CALIBRATION) or {}
    store.put(keys.CALIBRATION, {**known, serial_number(rig): asdict(calibration)})


def serial_number(rig: SerialRig) -> str:
    return rig.link.identity.split(",")[-2]


def is_emulated(rig: SerialRig) -> bool:
    return serial_number(rig) == "EMULATED"
