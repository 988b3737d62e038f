"""The description of a simulated site. This is the truth that analysis never sees."""

from dataclasses import dataclass
from datetime import datetime

from drivers.sim.faults import Fault
from hal import SourceKind


@dataclass(frozen=True)
class ModuleSpec:
    technology: str  # A key of modules.TECHNOLOGIES.
    cells: int  # In series; a half-cut module has two such branches in parallel.
    bypass_diodes: int
    half_cut: bool
    isc_a: float
    voc_v: float
    pmp_w: float
    rs_ohm: float | None = None  # None: whatever gives pmp_w.
    shunt_rises_in_dim_light: bool = False


@dataclass(frozen=True)
class ChannelSpec:
    """What one SW3 switches: a module, a string or strings in parallel."""

    modules: int
    parallel: int
    cable_ohm: float
    cable_h: float


@dataclass(frozen=True)
class CircuitSpec:
    capacitance_f: float
    esr_ohm: float
    leakage_ohm: float
    max_voltage_v: float
    charge_ohm: float
    discharge_ohm: float
    discharge_pulse_j: float
    discharge_cooling_w: float
    settle_s: float
    breaking_current_a: float
    has_reverse: bool
    source_kind: SourceKind
    source_max_v: float
    source_max_a: float
    source_ohm: float
    source_rise_s: float
    inverter_min_v: float
    inverter_max_v: float


@dataclass(frozen=True)
class SkySpec:
    start: datetime  # With a time zone.
    latitude_deg: float
    longitude_deg: float
    cloudiness_ratio: float


@dataclass(frozen=True)
class PlantSpec:
    module: ModuleSpec
    channels: tuple[ChannelSpec, ...]
    circuit: CircuitSpec
    sky: SkySpec
    sensor_grade: str  # A key of sensors.GRADES.
    thermometer: bool
    faults: tuple[Fault, ...]
    seed: int
