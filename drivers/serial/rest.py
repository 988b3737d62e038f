"""Sending a rig to its rest position with no controller, and reading back that it is there."""

from dataclasses import dataclass

from drivers.firmware.rig import QUIET_WAIT_MS
from drivers.serial.backend import SerialRig
from hal import HalError, SwitchState

INVERTER_STOP_S = 0.2
MOST_LOOKS = 8


@dataclass(frozen=True)
class Rest:
    is_isolated: bool  # Or else connected for generation.
    trip: str | None
    is_held: bool
    outlasts_reset: bool
    is_locked_out: bool
    refusal: str | None  # Why a trip could not be cleared.


def make_safe(rig: SerialRig, isolate: bool, clear_trip: bool, lock_out: bool = False) -> Rest:
    """Raises HalError unless the rig itself reports that the source is off and it is at rest."""
    backend, refusal = rig.backend, None
    isolate = isolate or lock_out
    if isolate or clear_trip:
        backend.inverter.stop()
        backend.clock.sleep(INVERTER_STOP_S)
        if rig.can_lock_out and (lock_out or clear_trip):
            rig.lock_out(lock_out)
        backend.switches.open_all(hold=isolate)
    if clear_trip:
        try:
            rig.clear_trip()
        except HalError as error:
            refusal = str(error)
    rig.go_to_rest()
    state = _settled(rig, may_generate=rig.facts.rests_generating and not isolate)
    trip, (held, saved) = rig.trip(), rig.hold()
    if isolate and held is False:
        raise HalError("the rig did not take the hold, and may connect the array again")
    if clear_trip and trip:
        refusal = refusal or f"the rig has tripped again: {trip}"
    is_held = isolate if held is None else held
    return Rest(state.is_isolated, trip, is_held, saved, rig.is_locked_out(), refusal)


def _settled(rig: SerialRig, may_generate: bool) -> SwitchState:
    """The way to generation leads through isolation, so one look would prove nothing."""
    backend, before = rig.backend, None
    for _ in range(MOST_LOOKS):
        backend.clock.sleep(QUIET_WAIT_MS / 1e3 + 3 * (backend.limits.settle_s + 0.02))
        state, live = backend.switches.read(), backend.source.is_live()
        at_rest = state.is_isolated or (may_generate and state.is_connected)
        if at_rest and state == before and not live:
            return state
        before = state
    sw3 = ", ".join(position or "?" for position in state.sw3)
    sw2 = {True: "on", False: "off", None: "?"}[state.sw2_on]
    cause = "a contact may be welded"
    if live:
        cause = "the source is on"
    elif backend.inverter.status().running:
        cause = "the inverter still draws current, so stop it first"
    raise HalError(f"SW3 reads {sw3} and SW2 is {sw2}; {cause}")
