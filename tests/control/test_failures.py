"""A failure at every HAL call of a whole diagnosis.

The process forks at each call. The child meets the failure and recovers; the parent goes on.
"""

import logging
import os
import traceback

import pytest

from hal import HalError, Position
from pcs_sim.control.machine import TURN_STATES, State
from tests.conftest import missing
from tests.support import sites
from tests.support.rigs import Bench, intercept

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


class Saboteur:
    def __init__(self, error, takes_effect=False, lasts=False, wanted=lambda name, count: True):
        self.error, self.takes_effect, self.lasts, self.wanted = error, takes_effect, lasts, wanted
        self.armed, self.broken, self.calls, self.complaints = False, None, [], []

    def __call__(self, name, call):
        if self.broken is not None:
            if self.lasts and name == self.broken:
                raise self.error
        elif self.armed:
            self.calls.append(name)
            if self.wanted(name, self.calls.count(name)) and self._fork(name):
                if self.takes_effect:
                    call()
                raise self.error
        return call()

    def _fork(self, name):
        read_end, self.pipe = os.pipe()
        if (child := os.fork()) == 0:
            self.broken = name
            return True
        os.close(self.pipe)
        with open(read_end) as pipe:
            answer = pipe.read()
        os.waitpid(child, 0)
        if answer != "sound":
            self.complaints.append(f"call {len(self.calls)}, {name}: {answer}")
        return False


def sabotage(saboteur, check, **tables):
    if not hasattr(os, "fork"):
        missing("fork")
    logging.disable(logging.CRITICAL)
    # A short discharge keeps the count of polls, which are all alike, within bounds.
    circuit = {"capacitance_f": 0.002, "discharge_ohm": 25, "discharge_cooling_w": 100}
    bench = Bench(wrap=lambda backend: intercept(backend, saboteur), circuit=circuit, **tables)
    controller = bench.controller()
    while controller.state is not State.MONITOR:
        controller.step()
    bench.backend.clock.sleep(100)
    saboteur.armed = True
    try:
        try:
            controller.run(
                lambda: (
                    saboteur.broken is None
                    and (
                        controller.state in (*TURN_STATES, State.RESTORING)
                        or not bench.diagnoser.turns
                    )
                )
            )
        except KeyboardInterrupt:
            assert saboteur.broken
        assert not bench.plant.abuses, bench.plant.abuses
        assert not bench.plant.source_is_live
        check(bench, controller)
    except BaseException:
        if saboteur.broken is None:
            raise
        answer = traceback.format_exc(limit=-2)
    else:
        answer = "sound"
    finally:
        logging.disable(logging.NOTSET)
    if saboteur.broken:
        os.write(saboteur.pipe, answer.encode())
        os._exit(0)
    assert [turn.failure for turn in bench.diagnoser.turns] == [None] * len(bench.plant.sw3)
    assert not saboteur.complaints, saboteur.complaints[:3]
    return saboteur.calls


def generation_is_restored(bench, controller):
    assert controller.state in (State.NIGHT, State.MONITOR), bench.diagnoser.alarms
    assert bench.is_generating


def restored_or_latched(bench, controller):
    if controller.state is not State.FAULT:
        generation_is_restored(bench, controller)
        return
    assert "fault latched" in bench.diagnoser.alarms[-1]
    # A switch that takes no commands stays where it is; everything else is open.
    broken = bench.saboteur.broken
    assert broken == "switches.set_sw2" or not bench.plant.sw2_on
    assert broken == "switches.set_sw3" or set(bench.plant.sw3) == {Position.NEUTRAL}


ONE = {"strings": sites.strings(1, modules=1)}
COMMANDS = (
    "switches.set",
    "source.fire",
    "source.off",
    "sampler.arm",
    "inverter.stop",
    "inverter.run",
)


@pytest.mark.campaign
def test_one_failure_at_any_call_never_costs_generation():
    calls = sabotage(Saboteur(HalError("injected")), generation_is_restored, **ONE)
    assert len(calls) > 500
    assert {"source.fire", "sampler.fetch", "switches.set_sw2", "clock.sleep"} <= set(calls)


@pytest.mark.slow
def test_a_command_that_took_effect_but_reported_failure():
    saboteur = Saboteur(
        HalError("injected"), True, wanted=lambda name, _: name.startswith(COMMANDS)
    )
    sabotage(saboteur, generation_is_restored)


@pytest.mark.campaign
def test_an_interrupt_at_any_call_ends_with_generation_restored():
    # Reading the clock changes nothing, so an interrupt there is one just before the next call.
    saboteur = Saboteur(
        KeyboardInterrupt(), True, wanted=lambda name, _: name != "clock.monotonic_s"
    )
    sabotage(saboteur, generation_is_restored, flows={"order": "current-first"}, **ONE)


@pytest.mark.slow
def test_a_part_that_fails_for_good_ends_restored_or_latched_and_isolated():
    saboteur = Saboteur(
        HalError("injected"),
        lasts=True,
        wanted=lambda name, count: not name.startswith("clock") and (count < 4 or count % 7 == 0),
    )

    def check(bench, controller):
        bench.saboteur = saboteur
        restored_or_latched(bench, controller)

    sabotage(saboteur, check, **ONE)


@pytest.mark.slow
def test_a_bug_in_a_driver_is_survived_like_a_hardware_failure():
    saboteur = Saboteur(ZeroDivisionError(), wanted=lambda name, count: count % 25 == 1)
    sabotage(saboteur, generation_is_restored, **ONE)
