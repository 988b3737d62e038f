"""The way to the safe state from any other, with any part of the hardware failing."""

from collections.abc import Callable
from functools import partial

from hal.errors import LinkLost, SwitchFault
from hal.interfaces import Backend
from hal.limits import SafetyLimits
from hal.values import Position, SwitchState

ATTEMPTS = 3
QUIET_STEP_S = 0.1
QUIET_STEPS = 30


def shut_down(backend: Backend, limits: SafetyLimits, hold: bool) -> SwitchState:
    """Turn the source off and open every contact; return the confirmed, isolated state.

    Every step runs even if an earlier one failed. The first failure is raised at the end.
    """
    failures: list[BaseException] = []

    def attempt(step: Callable[[], object], has_fallback: bool = False) -> None:
        for tries_left in reversed(range(ATTEMPTS)):
            try:
                step()
            except Exception as error:
                if not tries_left and not has_fallback:
                    failures.append(error)
            except BaseException as signal:  # A second Ctrl-C must not leave a contact closed.
                failures.insert(0, signal)
            else:
                return

    def wait_until_quiet() -> None:
        # If the current will not fall, this is an emergency and the contacts open regardless.
        for _ in range(QUIET_STEPS):
            attempt(partial(backend.clock.sleep, QUIET_STEP_S))
            try:
                if abs(backend.sampler.read().current_a) <= limits.breaking_current_a:
                    return
            except LinkLost:
                return
            except Exception:
                continue

    settle = partial(backend.clock.sleep, backend.limits.settle_s)
    states: list[SwitchState] = []

    def confirm() -> None:
        state = backend.switches.read()
        if backend.source.is_live():
            raise SwitchFault("the source will not turn off")
        if not state.is_isolated:
            raise SwitchFault(
                f"{_still_closed(state, limits)} will not open; a contact may be welded"
            )
        states.append(state)

    attempt(backend.source.off)
    if failures and isinstance(failures[0], LinkLost):
        raise failures[0]  # Nothing else will get through, and silence makes a rig safe sooner.
    attempt(backend.inverter.stop)
    attempt(wait_until_quiet)
    attempt(partial(backend.switches.set_sw2, False), has_fallback=True)
    attempt(settle)
    attempt(wait_until_quiet)
    for channel in range(backend.limits.channels):
        attempt(partial(backend.switches.set_sw3, channel, Position.NEUTRAL), has_fallback=True)
    attempt(partial(backend.switches.open_all, hold))
    attempt(settle)
    attempt(confirm)
    if failures:
        raise failures[0]
    return states[0]


def _still_closed(state: SwitchState, limits: SafetyLimits) -> str:
    names = [] if state.sw2_on is False else ["SW2"]
    names += [
        f"{limits.sw3_name(channel)} (in {position or 'no position'})"
        for channel, position in enumerate(state.sw3)
        if position is not Position.NEUTRAL
    ]
    return " and ".join(names)
