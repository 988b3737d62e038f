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


def make_safe(rig: SerialRig, isolate: bool, clear_trip: bool) -> Rest:
    """Raises HalError unless the rig itself reports what was asked for."""
    backend = rig.backend
    if isolate or clear_trip:
        backend.inverter.stop()
        backend.clock.sleep(INVERTER_STOP_S)
        backend.switches.open_all(hold=isolate)
    if clear_trip:
        rig.clear_trip()
    rig.go_to_rest()
    state = _settled(rig, may_generate=rig.facts.rests_generating and not isolate)
    trip, (held, saved) = rig.trip(), rig.hold()
    if isolate and held is False:
        raise HalError("NOT SAFE: the rig did not take the hold, and may connect the array again")
    if clear_trip and trip:
        raise HalError(f"the array is isolated, but the rig has tripped again: {trip}")
    return Rest(state.is_isolated, trip, isolate if held is None else held, saved)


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
    cause = "the source is on" if live else "a contact may be welded"
    raise HalError(f"NOT SAFE: SW3 reads {sw3} and SW2 is {sw2}; {cause}")
