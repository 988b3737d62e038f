"""pcs-sim bench"""

import logging
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from hal import HalError, Interlock, Sense
from pcs_sim.cli.messages import ask, say
from pcs_sim.cli.options import EXIT_FOUND, Check, ConfigFile, Json, Port
from pcs_sim.errors import InputError
from pcs_sim.system import StopFlag, stop_on_signals

if TYPE_CHECKING:
    from pcs_sim.backends.rig import SerialRig
    from pcs_sim.config import Config
    from pcs_sim.store import Store


def bench(
    port: Port = None,
    config: ConfigFile = None,
    yes: Annotated[bool, Option("--yes", help="Energise without asking.")] = False,
    state: Annotated[
        Path | None,
        Option(metavar="DIR", help="Keep the store here, so that later runs have a baseline."),
    ] = None,
    calibrate: Annotated[
        bool, Option("--calibrate", help="Calibrate the sensors instead; needs --state.")
    ] = False,
    as_json: Json = False,
    check: Check = False,
) -> None:
    """Self-test a rig, then diagnose every string now."""
    from pcs_sim.backends.rig import RigHardware
    from pcs_sim.cli import output
    from pcs_sim.config import load_config, site_of
    from pcs_sim.diagnoser import public_result
    from pcs_sim.report import store_report
    from pcs_sim.store import Store, exclusive, keys
    from pcs_sim.system import write_text

    settings = load_config(config or "bench")
    if calibrate and state is None:
        raise InputError("--calibrate needs --state, where the calibration is kept")
    with ExitStack() as stack:
        hardware = RigHardware(settings, port)
        rig = stack.enter_context(closing(hardware.rig))
        if state:
            stack.enter_context(exclusive(state))
        store = stack.enter_context(Store(state, create=True))
        store.claim(replace(site_of(settings), simulated=hardware.simulated))
        if cause := store.get(keys.FAULT):
            raise HalError(f"a fault is latched: {cause}\nMend it, then run `pcs-sim clear-fault`.")
        if trip := rig.trip():
            raise HalError(
                f"the rig has tripped: {trip}\nMend it, then run `pcs-sim safe --clear-trip`."
            )
        if calibrate:
            from pcs_sim.cli.calibrate import calibrate_sensors

            calibrate_sensors(rig, store)
            return
        hardware.recall(store)
        _show_plan(settings, rig)
        if not yes and ask("Energise? Type yes: ").lower() not in ("y", "yes"):
            raise InputError("nothing was energised; answer yes, or give --yes")
        before = store.last_result_id()
        rig.link.close()  # However long the answer took, start a fresh session.
        try:
            _diagnose(settings, rig, store, stack.enter_context(stop_on_signals()))
        finally:
            with suppress(HalError):
                rig.go_to_rest()
        site, found = store.site, store.results_after(before, 10_000)
        results = [public_result(site, stored) for stored in found]
        if as_json:
            output.print_json(result.to_dict() for result in results)
        else:
            output.print_results(results)
        report = (state or Path()) / "report.html"
        write_text(report, store_report(store))
        say(f"Report: {report}")
    if failure := next((stored.turn.failure for stored in found if stored.turn.failure), None):
        raise HalError(failure)
    if len(results) < len(settings.strings):
        least, most = settings.schedule.min_light_ratio, 3 * settings.schedule.threshold_ratio
        raise HalError(
            f"not every string was measured: the light must give {least:.1%} to {most:.0%} of Isc"
        )
    if check and any(result.needs_attention for result in results):
        raise Exit(EXIT_FOUND)


def _show_plan(config: "Config", rig: "SerialRig") -> None:
    limits, circuit = rig.facts.limits, config.circuit
    voc_v = config.module.voc_v * max(string.modules for string in config.strings)
    source_v = min(config.source.max_voltage_v, limits.source_max_v)
    source_a = min(config.source.max_current_a, limits.source_max_a)
    for line in (
        f"Rig:       {rig.link.identity} on {rig.link.port.name}",
        f"Strings:   {', '.join(string.name for string in config.strings)}; "
        f"Voc about {voc_v:.0f} V",
        f"Capacitor: {1e3 * circuit.capacitance_f:g} mF, "
        f"charged to Voc ({circuit.capacitance_f * voc_v**2 / 2:.0f} J)",
        f"Source:    pulses of up to {source_v:g} V and {source_a:g} A backwards through "
        "each string",
        f"Terminals: up to {min(voc_v + source_v, circuit.max_voltage_v):.0f} V DC. "
        "Keep clear of them.",
    ):
        say(line)


def _diagnose(config: "Config", rig: "SerialRig", store: "Store", stop: StopFlag) -> None:
    from pcs_sim.backends import AttentiveClock
    from pcs_sim.config import control_settings, safety_limits
    from pcs_sim.control import Controller, empty, self_test
    from pcs_sim.diagnoser import StoreDiagnoser

    def attend() -> None:
        if stop.is_set:
            stop.is_set = False  # The way out sleeps too.
            raise KeyboardInterrupt

    backend = replace(rig.backend, clock=AttentiveClock(rig.backend.clock, attend, 0.2))
    hardware, settings = Interlock(backend, safety_limits(config)), control_settings(config)
    diagnoser = StoreDiagnoser(store, store.site, config.store.keep_captures, rig.link.keep_alive)
    controller = Controller(hardware, settings, diagnoser, reconnect=False)
    logging.getLogger("pcs_sim.control.controller").setLevel(logging.INFO)
    try:
        failed = []
        for found in self_test(hardware, settings):
            word = {True: "ok", False: "FAILED", None: "skipped"}[found.passed]
            say(f"Self-test  {word:8}{found.name}: {found.detail}")
            failed += [found.name] * (found.passed is False)
        if failed:
            raise HalError(f"the self-test failed: {', '.join(failed)}")
        for step, name in controller.diagnose_now():
            say(f"String {name}: {step.replace('_', ' ')}")
        if hardware.latched:
            raise HalError(hardware.latched)
    finally:
        try:
            hardware.isolate()
            empty(hardware, 0)
            hardware.set_sw1(Sense.CAPACITOR)
            say(f"The capacitor is discharged, to {hardware.read().voltage_v:.1f} V.")
        except HalError:
            say("The capacitor may still be charged.")
