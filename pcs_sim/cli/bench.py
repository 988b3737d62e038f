"""pcs-sim bench"""

import logging
import time
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from hal import HalError, Interlock, Sense
from hal.events import Listener
from pcs_sim.cli.messages import ask, say
from pcs_sim.cli.options import EXIT_FOUND, Check, ConfigFile, Json, Port
from pcs_sim.cli.tracing import TraceFile, Watch, tracing
from pcs_sim.errors import InputError
from pcs_sim.system import StopFlag, stop_on_signals

if TYPE_CHECKING:
    from pcs_sim.backends import Hardware
    from pcs_sim.config import Config
    from pcs_sim.control import ControlSettings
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
    trace: TraceFile = None,
    watch: Watch = False,
) -> None:
    """Self-test a rig, then diagnose every string now."""
    from pcs_sim.backends import open_hardware
    from pcs_sim.backends.rig import RigHardware
    from pcs_sim.cli import output
    from pcs_sim.config import load_config, site_of
    from pcs_sim.diagnoser import take_over
    from pcs_sim.report import store_report
    from pcs_sim.store import Store, exclusive, keys, public_result
    from pcs_sim.system import write_text

    settings = load_config(config or "bench")
    if calibrate and state is None:
        raise InputError("--calibrate needs --state, where the calibration is kept")
    if settings.backend == "sim":  # A site's file serves for its simulation and for its rig.
        settings = settings.model_copy(update={"backend": "serial"})
    if calibrate and settings.backend != "serial":
        raise InputError(f'--calibrate is for the serial rig, not backend "{settings.backend}"')
    with ExitStack() as stack:
        hardware = open_hardware(settings, port=port)
        rig = hardware.rig if isinstance(hardware, RigHardware) else None
        stack.enter_context(closing(rig or hardware))
        if state:
            stack.enter_context(exclusive(state))
        store = stack.enter_context(Store(state, create=True))
        site = replace(site_of(settings), simulated=hardware.simulated)
        for line in take_over(store, site, time.time()):
            say(line)
        if cause := store.get(keys.FAULT):
            raise HalError(f"a fault is latched: {cause}\nMend it, then run `pcs-sim clear-fault`.")
        if rig and (trip := rig.trip()):
            raise HalError(
                f"the rig has tripped: {trip}\nMend it, then run `pcs-sim safe --clear-trip`."
            )
        if rig and calibrate:
            from pcs_sim.cli.calibrate import calibrate_sensors

            calibrate_sensors(rig, store)
            return
        hardware.recall(store)
        _show_plan(settings, hardware, f" on {rig.link.port.name}" if rig else "")
        if not yes and ask("Energise? Type yes: ").lower() not in ("y", "yes"):
            raise InputError("nothing was energised; answer yes, or give --yes")
        before = store.last_result_id()
        listeners, stop = tracing(stack, trace, settings), stack.enter_context(stop_on_signals())
        with ExitStack() as energised:
            if watch:
                from pcs_sim.cli.watch import watching

                listeners.append(energised.enter_context(watching(settings, store, None)))
            if rig:
                rig.link.close()  # However long the answer took, start a fresh session.
                energised.callback(hardware.close)
            _diagnose(settings, hardware, store, stop, listeners, tells_steps=not watch)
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
        raise HalError(
            "not every string was measured: the light must be steady, and give from "
            f"{settings.schedule.min_light_ratio:.1%} of Isc up to the "
            f"{settings.circuit.breaking_current_a:g} A that a contact may break"
        )
    if check and any(result.needs_attention for result in results):
        raise Exit(EXIT_FOUND)


def _show_plan(config: "Config", hardware: "Hardware", where: str) -> None:
    limits, circuit = hardware.backend.limits, config.circuit
    voc_v = config.highest_voc_v
    source_v = min(config.source.max_voltage_v, limits.source_max_v)
    source_a = min(config.source.max_current_a, limits.source_max_a)
    for line in (
        f"Rig:       {hardware.identity}{where}",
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


def _self_test(hardware: Interlock, settings: "ControlSettings", store: "Store") -> None:
    """Raises HalError if it fails, and the store then keeps that for `status`."""
    from pcs_sim.control import self_test
    from pcs_sim.store import keys

    failed = []
    try:
        for found in self_test(hardware, settings):
            word = {True: "ok", False: "FAILED", None: "skipped"}[found.passed]
            say(f"Self-test  {word:8}{found.name}: {found.detail}")
            if found.passed is False:
                failed.append(found.name)
        if failed:
            raise HalError(f"the self-test failed: {', '.join(failed)}")
    except HalError as error:
        cause = str(error) if failed else f"the self-test did not finish: {error}"
        after_turn = store.last_turn_id()
        store.put(keys.SELF_TEST, {"cause": cause, "after_turn": after_turn})
        raise
    store.put(keys.SELF_TEST, None)


def _diagnose(
    config: "Config",
    device: "Hardware",
    store: "Store",
    stop: StopFlag,
    listeners: list[Listener],
    tells_steps: bool,
) -> None:
    from hal.tracing import TracedInterlock
    from pcs_sim.backends import AttentiveClock
    from pcs_sim.backends.rig import RigHardware
    from pcs_sim.config import control_settings, safety_limits
    from pcs_sim.control import Controller, empty
    from pcs_sim.diagnoser import StoreDiagnoser
    from pcs_sim.trace import TurnKeeper

    def attend() -> None:
        if stop.is_set:
            stop.is_set = False  # The way out sleeps too.
            raise KeyboardInterrupt

    backend = replace(device.backend, clock=AttentiveClock(device.backend.clock, attend, 0.2))
    hardware = TracedInterlock(backend, safety_limits(config))
    settings, turns = control_settings(config), TurnKeeper(hardware)
    alive = device.rig.link.keep_alive if isinstance(device, RigHardware) else lambda: None
    diagnoser = StoreDiagnoser(store, store.site, config.store.keep_captures, alive)
    controller = Controller(hardware, settings, diagnoser, reconnect=False, on_state=turns.on_state)
    logging.getLogger("pcs_sim.control.controller").setLevel(logging.INFO)
    for listener in listeners:
        hardware.listen(listener)
    try:
        hardware.note_state("self_test", None, None)
        _self_test(hardware, settings, store)
        hardware.note_state(controller.state.value, None, None)
        for step, name in controller.diagnose_now():
            if tells_steps:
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
    turns.save(store)
