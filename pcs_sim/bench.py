"""A run on the bench: test the hardware, then diagnose every string at once."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from hal import Device, HalError, Interlock, Sense
from hal.events import Listener
from hal.tracing import TracedInterlock
from pcs_sim.backends import AttentiveClock
from pcs_sim.backends.rig import RigDevice
from pcs_sim.config import Config, control_settings, safety_limits
from pcs_sim.control import Controller, ControlSettings, empty, self_test
from pcs_sim.diagnoser import StoreDiagnoser
from pcs_sim.store import Store, StoredResult, keys
from pcs_sim.system import StopFlag
from pcs_sim.trace import TurnKeeper

__all__ = ["check_complete", "diagnose", "refuse_if_stopped"]

Say = Callable[[str], None]

SLICE_S = 0.2  # How soon a wait hears of Ctrl-C.


def refuse_if_stopped(device: Device, store: Store) -> None:
    if cause := store.get(keys.FAULT):
        raise HalError(f"a fault is latched: {cause}\nMend it, then run `pcs-sim clear-fault`.")
    if isinstance(device, RigDevice) and (trip := device.rig.trip()):
        raise HalError(
            f"the rig has tripped: {trip}\nMend it, then run `pcs-sim safe --clear-trip`."
        )


def diagnose(
    config: Config,
    device: Device,
    store: Store,
    stop: StopFlag,
    listeners: Iterable[Listener],
    say: Say,
    tells_steps: bool,
) -> None:
    """The results go to the store. Whatever happens, the capacitor is emptied at the end."""

    def attend() -> None:
        if stop.is_set:
            stop.is_set = False  # The way out sleeps too.
            raise KeyboardInterrupt

    backend = replace(device.backend, clock=AttentiveClock(device.backend.clock, attend, SLICE_S))
    hardware = TracedInterlock(backend, safety_limits(config))
    settings, turns = control_settings(config), TurnKeeper(hardware)
    alive = device.rig.link.keep_alive if isinstance(device, RigDevice) else lambda: None
    diagnoser = StoreDiagnoser(store, store.site, config.store.keep_captures, alive)
    controller = Controller(hardware, settings, diagnoser, reconnect=False, on_state=turns.on_state)
    for listener in listeners:
        hardware.listen(listener)
    try:
        hardware.note_state("self_test", None, None)
        _self_test(hardware, settings, store, say)
        hardware.note_state(controller.state.value, None, None)
        for step, name in controller.diagnose_now():
            if tells_steps:
                say(f"String {name}: {step.replace('_', ' ')}")
        if hardware.latched:
            raise HalError(hardware.latched)
    finally:
        say(_discharge(hardware))
    turns.save(store)


def check_complete(config: Config, found: Sequence[StoredResult]) -> None:
    """Raises HalError unless every string had a whole turn."""
    if failure := next((stored.turn.failure for stored in found if stored.turn.failure), None):
        raise HalError(failure)
    if len(found) < len(config.strings):
        raise HalError(
            "not every string was measured: the light must be steady, and give from "
            f"{config.schedule.min_light_ratio:.1%} of Isc up to the "
            f"{config.circuit.breaking_current_a:g} A that a contact may break"
        )


def _self_test(hardware: Interlock, settings: ControlSettings, store: Store, say: Say) -> None:
    """Raises HalError if it fails, and the store then keeps that for `status`."""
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


def _discharge(hardware: Interlock) -> str:
    """Return what the person at the bench should know of the capacitor."""
    try:
        hardware.isolate()
        empty(hardware, 0)
        hardware.set_sw1(Sense.CAPACITOR)
        return f"The capacitor is discharged, to {hardware.read().voltage_v:.1f} V."
    except HalError:
        return "The capacitor may still be charged."
