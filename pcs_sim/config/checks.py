"""Checks that span several tables: ratings that do not suit each other."""

import math
from collections.abc import Iterator

from pcs_sim.config.derive import safety_limits
from pcs_sim.config.schema import Config
from pcs_sim.config.sim import COUNT_KEYS, FaultTable

COLD_VOC_RATIO = 1.12  # Voc at −15 °C over Voc at STC.


def conflicts(config: Config) -> Iterator[str]:
    yield from _rating_conflicts(config)
    yield from _flow_conflicts(config)
    yield from _name_conflicts(config)
    if (config.rig.voltage_full_scale_v or math.inf) < 1.05 * config.circuit.max_voltage_v:
        yield (
            "rig.voltage_full_scale_v: must be 5 % above circuit.max_voltage_v, "
            "or the trip is blind"
        )
    if (config.rig.current_full_scale_a or math.inf) < 1.1 * config.source.max_current_a:
        yield (
            "rig.current_full_scale_a: must be 10 % above source.max_current_a, "
            "or the trip is blind"
        )
    if config.rig.normally_closed and config.rig.rest != "generate":
        yield (
            'rig.normally_closed = true: such contacts rest at "generate", so rig.rest must say so'
        )


def _rating_conflicts(config: Config) -> Iterator[str]:
    circuit, inverter = config.circuit, config.inverter
    voc_v = config.module.voc_v * max(string.modules for string in config.strings)
    cold_v = COLD_VOC_RATIO * voc_v
    if circuit.max_voltage_v < 1.35 * voc_v:
        yield (
            f"circuit.max_voltage_v = {circuit.max_voltage_v:g}: the voltage flow takes a cold "
            f"string to {1.35 * voc_v:.0f} V, so the bus needs at least that rating"
        )
    if not cold_v <= inverter.max_voltage_v <= circuit.max_voltage_v:
        yield (
            f"inverter.max_voltage_v = {inverter.max_voltage_v:g}: must be from the longest "
            f"string's cold Voc, {cold_v:.0f} V, to circuit.max_voltage_v"
        )
    if inverter.min_voltage_v > 0.62 * voc_v:
        yield (
            f"inverter.min_voltage_v = {inverter.min_voltage_v:g}: must be at most "
            f"{0.62 * voc_v:.0f} V, or a warm array cannot reach it at dusk"
        )
    try:
        safety_limits(config)
    except ValueError as error:
        yield f"circuit: {error}"
    widest = max(string.parallel for string in config.strings)
    # A turn may go on at three times the threshold, and r needs half of the breaking current.
    dusk_a = 6 * config.schedule.threshold_ratio * config.module.isc_a * widest
    if circuit.breaking_current_a < dusk_a:
        yield (
            f"circuit.breaking_current_a = {circuit.breaking_current_a:g}: must be at least "
            f"{dusk_a:.1f} A for this module and schedule.threshold_ratio"
        )


def _flow_conflicts(config: Config) -> Iterator[str]:
    source, flows = config.source, config.flows
    voc_v = config.module.voc_v * max(string.modules for string in config.strings)
    shortest_v = config.module.voc_v * min(string.modules for string in config.strings)
    if flows.discharge == "source":
        if source.kind != "bipolar":
            yield 'flows.discharge = "source": needs source.kind = "bipolar"'
        if source.max_voltage_v < voc_v or config.circuit.max_voltage_v < 2.1 * voc_v:
            yield (
                f'flows.discharge = "source": needs source.max_voltage_v of at least {voc_v:.0f} V '
                f"and circuit.max_voltage_v of at least {2.1 * voc_v:.0f} V"
            )
    if source.kind == "fixed":
        if flows.bypass_test:
            yield "flows.bypass_test = true: a fixed source cannot ramp up gently enough"
        if source.max_voltage_v > 0.7 * shortest_v:
            yield (
                f"source.max_voltage_v = {source.max_voltage_v:g}: a fixed source above "
                f"{0.7 * shortest_v:.0f} V could reverse the capacitor"
            )


def _name_conflicts(config: Config) -> Iterator[str]:
    names = [string.name for string in config.strings]
    for name in sorted({name for name in names if names.count(name) > 1}):
        yield f'strings: two strings are named "{name}"'
    for index, fault in enumerate(config.sim.faults, 1):
        if problem := fault_conflict(config, fault):
            yield f"sim.faults[{index}].{problem}"


def fault_conflict(config: Config, fault: FaultTable) -> str | None:
    """Say why the site cannot have this fault, if it cannot."""
    if fault.string is None:
        return None
    string = next((s for s in config.strings if s.name == fault.string), None)
    if string is None:
        return f'string = "{fault.string}": no string has that name'
    diodes = string.modules * config.module.bypass_diodes
    most = {"modules": string.modules, "diodes": diodes, "clusters": diodes}
    for key in COUNT_KEYS:
        limit = most.get(key, string.modules * config.module.cells)
        if (getattr(fault, key) or 0) > limit:
            return f"{key}: must be from 1 to {limit} for that string"
    return None
