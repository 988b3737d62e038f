"""A rig on a serial port as a backend, with its calibration and its firmware's files."""

from __future__ import annotations

import logging
from contextlib import suppress
from dataclasses import asdict
from importlib import resources
from typing import TYPE_CHECKING

from drivers.firmware.protocol import REVISION
from drivers.firmware.settings import FULL_SCALE_COUNTS
from drivers.serial.backend import SerialRig
from drivers.serial.calibration import Calibration, Line, two_points
from drivers.serial.port import SerialPort
from drivers.serial.rest import Rest, make_safe
from hal import Device, HalError
from pcs_sim.errors import InputError

if TYPE_CHECKING:  # `safe --port` loads this module, and needs neither.
    from pcs_sim.config import Config
    from pcs_sim.store import Store

__all__ = [
    "FULL_SCALE_COUNTS",
    "Calibration",
    "Line",
    "Rest",
    "RigDevice",
    "SerialPort",
    "SerialRig",
    "firmware_files",
    "is_emulated",
    "load_calibration",
    "make_safe",
    "port_of",
    "save_calibration",
    "two_points",
]

log = logging.getLogger(__name__)

OLD_FIRMWARE = {
    1: "it forgets a trip in a reset, and on a real board its captures are late",
    2: "it cannot be locked out, and its own interlock may let a contact open under load",
}


class RigDevice(Device):
    def __init__(self, config: Config, port: str | None = None) -> None:
        self.rig = rig = SerialRig(port_of(config, port))
        self.backend = rig.backend
        self.identity = rig.link.identity
        self.simulated = is_emulated(rig)
        self.rests_generating = rig.facts.rests_generating
        try:
            self.is_held = bool(rig.hold()[0])  # Found held open, as by `safe --isolate`.
            if rig.is_locked_out():
                raise InputError(
                    "the rig is locked out, so the array stays isolated. "
                    "When the work is over, run `pcs-sim safe --clear-trip` and start again"
                )
        except BaseException:
            rig.close()
            raise
        if rig.facts.revision < REVISION:
            log.warning(
                "the rig's firmware is old: %s; flash the files from `pcs-sim firmware`",
                OLD_FIRMWARE.get(rig.facts.revision),
            )

    def clear_trip(self) -> None:
        with suppress(HalError):  # If it will not clear, restoring fails and says why.
            self.rig.clear_trip()

    def close(self) -> None:
        with suppress(HalError):
            self.rig.go_to_rest()
        self.rig.close()


def firmware_files() -> dict[str, bytes]:
    sources = resources.files("drivers.firmware").iterdir()
    return {source.name: source.read_bytes() for source in sources if source.name.endswith(".py")}


def port_of(config: Config, port: str | None = None) -> SerialPort:
    name = port or config.rig.port
    if not name:
        raise InputError("no port is named; give --port, or port in the configuration's [rig]")
    return SerialPort(name, config.rig.baud)


def load_calibration(store: Store, rig: SerialRig) -> None:
    """A calibration belongs to the one rig that it was made on."""
    from pcs_sim.store import keys

    saved = (store.get(keys.CALIBRATION) or {}).get(serial_number(rig))
    if saved:
        rig.calibration = Calibration(
            **{name: Line(**line) for name, line in saved.items() if line}
        )


def save_calibration(store: Store, rig: SerialRig, calibration: Calibration) -> None:
    from pcs_sim.store import keys

    known = store.get(keys.CALIBRATION) or {}
    store.put(keys.CALIBRATION, {**known, serial_number(rig): asdict(calibration)})


def serial_number(rig: SerialRig) -> str:
    return rig.link.identity.split(",")[-2]


def is_emulated(rig: SerialRig) -> bool:
    return serial_number(rig) == "EMULATED"
