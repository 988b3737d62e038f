"""Each part's own view of the configuration."""

import math
from dataclasses import asdict, replace
from datetime import datetime, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from drivers.sim.faults import Fault
from drivers.sim.spec import ChannelSpec, CircuitSpec, ModuleSpec, PlantSpec, SkySpec
from hal import SafetyLimits, SourceKind
from pcs_sim.analysis.inputs import Floors, StringInfo
from pcs_sim.config.schema import Config
from pcs_sim.config.sim import COUNT_KEYS, SIZE_KEYS, FaultTable
from pcs_sim.control.settings import (
    ChannelSettings,
    ControlSettings,
    FlowSettings,
    ScheduleSettings,
)
from pcs_sim.site import Site, SiteString

DAY_S = 86400.0
MARGIN_RATIO = 0.03  # Of Voc: it drives about the dusk's own current through a string.


def safety_limits(config: Config) -> SafetyLimits:
    circuit = config.circuit
    return SafetyLimits(
        max_voltage_v=circuit.max_voltage_v,
        breaking_current_a=circuit.breaking_current_a,
        margin_v=MARGIN_RATIO * config.module.voc_v * min(s.modules for s in config.strings),
        capacitance_f=circuit.capacitance_f,
        discharge_ohm=circuit.discharge_ohm,
        discharge_pulse_j=circuit.discharge_pulse_j,
        discharge_cooling_w=circuit.discharge_cooling_w,
        source_max_v=config.source.max_voltage_v,
        source_max_a=config.source.max_current_a,
        source_max_j=config.source.max_energy_j,
        inverter_min_v=config.inverter.min_voltage_v,
        inverter_max_v=config.inverter.max_voltage_v,
    )


def control_settings(config: Config) -> ControlSettings:
    module = config.module
    channels = tuple(
        ChannelSettings(
            name=string.name,
            isc_a=module.isc_a * string.parallel,
            voc_v=module.voc_v * string.modules,
            pmp_w=module.imp_a * module.vmp_v * string.modules * string.parallel,
            bypass_diodes=module.bypass_diodes * string.modules,
        )
        for string in config.strings
    )
    schedule = ScheduleSettings(
        timezone=ZoneInfo(config.site.timezone),
        installed=config.site.installed,
        periods=_periods(config),
        **config.schedule.model_dump(exclude={"periods"}),
    )
    return ControlSettings(channels, schedule, FlowSettings(**config.flows.model_dump()))


def _periods(config: Config) -> tuple[tuple[float, int], ...]:
    return tuple((period.from_age_years, period.every_days) for period in config.schedule.periods)


def rig_settings(config: Config) -> dict[str, Any]:
    """The firmware's rig.json."""
    rig, source, limits = config.rig, config.source, safety_limits(config)
    ratings_a = [channel.isc_a for channel in control_settings(config).channels]
    twilight_a = 1.5 * config.schedule.threshold_ratio * sum(ratings_a)
    current_a = rig.current_full_scale_a or 2 * max(source.max_current_a, *ratings_a)
    return {
        **{k: v for k, v in asdict(limits).items() if k != "discharge_ohm"},
        "channels": len(config.strings),
        "has_reverse": config.flows.bypass_test,
        "rest": rig.rest,
        "normally_closed": rig.normally_closed,
        "settle_ms": math.ceil(1000 * rig.settle_s),
        "source_kind": source.kind,
        "trip_current_a": min(1.25 * max(source.max_current_a, *ratings_a), 0.98 * current_a),
        "inverter_idle_a": min(0.8 * limits.breaking_current_a, twilight_a),
        "voltage_full_scale_v": rig.voltage_full_scale_v or 1.2 * limits.max_voltage_v,
        "current_full_scale_a": current_a,
        "array_full_scale_a": rig.array_full_scale_a or max(2 * sum(ratings_a), current_a),
    }


def site_of(config: Config) -> Site:
    module = config.module
    strings = tuple(
        SiteString(
            name=string.name,
            info=StringInfo(
                cells=module.cells * string.modules,
                bypass_diodes=module.bypass_diodes * string.modules,
                isc_stc_a=module.isc_a * string.parallel,
                voc_stc_v=module.voc_v * string.modules,
                imp_stc_a=module.imp_a * string.parallel,
                vmp_stc_v=module.vmp_v * string.modules,
                capacitance_f=config.circuit.capacitance_f,
                technology=module.technology,
            ),
            cable_ohm=string.cable_ohm / string.parallel,
        )
        for string in config.strings
    )
    if not config.diagnosis.trust_datasheet:
        unrated = StringInfo(capacitance_f=config.circuit.capacitance_f)
        strings = tuple(replace(string, info=unrated) for string in strings)
    return Site(
        name=config.site.name,
        timezone=config.site.timezone,
        strings=strings,
        floors=Floors(**config.diagnosis.model_dump(exclude={"baseline", "trust_datasheet"})),
        commission=config.diagnosis.baseline == "commissioning",
        simulated=config.backend == "sim",
        installed=config.site.installed.isoformat() if config.site.installed else None,
        periods=_periods(config),
    )


def plant_spec(config: Config, seed: int) -> PlantSpec:
    module, sim = config.module, config.sim
    start = datetime.combine(sim.start, time(0), ZoneInfo(config.site.timezone))
    standard = (start.utcoffset() or timedelta()) - (start.dst() or timedelta())
    longitude_deg = standard / timedelta(hours=1) * 15
    return PlantSpec(
        module=ModuleSpec(
            technology=module.technology,
            cells=module.cells,
            bypass_diodes=module.bypass_diodes,
            half_cut=module.half_cut,
            isc_a=module.isc_a,
            voc_v=module.voc_v,
            pmp_w=module.imp_a * module.vmp_v,
            rs_ohm=sim.module_rs_ohm,
            shunt_rises_in_dim_light=sim.shunt_law == "rises-in-dim-light",
        ),
        channels=tuple(
            ChannelSpec(s.modules, s.parallel, s.cable_ohm, s.cable_m * sim.cable_h_per_m)
            for s in config.strings
        ),
        circuit=CircuitSpec(
            **config.circuit.model_dump(),
            **sim.model_dump(
                include={"esr_ohm", "leakage_ohm", "settle_s", "source_ohm", "source_rise_s"}
            ),
            has_reverse=config.flows.bypass_test,
            source_kind=SourceKind(config.source.kind),
            source_max_v=config.source.max_voltage_v,
            source_max_a=config.source.max_current_a,
            inverter_min_v=config.inverter.min_voltage_v,
            inverter_max_v=config.inverter.max_voltage_v,
        ),
        sky=SkySpec(
            start=start,
            latitude_deg=sim.latitude_deg,
            longitude_deg=longitude_deg if sim.longitude_deg is None else sim.longitude_deg,
            cloudiness_ratio=sim.cloudiness_ratio,
        ),
        sensor_grade=sim.sensors,
        thermometer=sim.thermometer,
        faults=tuple(_fault(config, table) for table in sim.faults),
        seed=seed,
    )


def _fault(config: Config, table: FaultTable) -> Fault:
    names = [string.name for string in config.strings]
    return Fault(
        kind=table.kind,
        channel=None if table.string is None else names.index(table.string),
        size=table.value(SIZE_KEYS) or 0.0,
        count=int(table.value(COUNT_KEYS) or 1),
        contact=table.contact or "",
        start_s=table.start_day * DAY_S,
        ramp_s=table.ramp_days * DAY_S,
        end_s=math.inf if table.end_day is None else table.end_day * DAY_S,
    )
