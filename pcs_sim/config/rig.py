"""The [rig] table."""

from typing import Literal

from pydantic import Field

from pcs_sim.config.base import TomlTable


class RigTable(TomlTable):
    port: str | None = Field(None, description="A /dev/serial/by-id path or a pyserial URL.")
    baud: int = Field(115200, ge=9600, le=4_000_000, description="USB ignores it.")
    rest: Literal["generate", "isolate"] = Field(
        "generate", description="Where the rig goes when the host is silent."
    )
    normally_closed: bool = Field(
        False, description="SW2 and each o are normally closed, with the latches in rig.md."
    )
    thermometer: bool = Field(False, description="A DS18B20 on the back of a module is on GP1.")
    settle_s: float = Field(0.03, ge=0.001, le=0.1, description="The slowest relay, with bounce.")
    voltage_full_scale_v: float | None = Field(
        None, ge=1, le=5000, description="At 1.2 V on the converter; by default 1.2 × the bus."
    )
    current_full_scale_a: float | None = Field(
        None, ge=0.1, le=1000, description="Of the test shunt; by default twice the most current."
    )
    array_full_scale_a: float | None = Field(
        None, ge=0.1, le=10000, description="Of the array's shunt; by default twice its Isc."
    )
