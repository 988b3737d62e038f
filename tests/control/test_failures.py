"""A failure at every HAL call of a whole diagnosis, and a reset of the rig at every line.

The process forks at each call. The child meets the failure and recovers; the parent goes on.
"""

import logging
import os
import traceback
from contextlib import contextmanager, suppress

import pytest

from hal import HalError, Position
from pcs_sim.config import control_settings
from pcs_sim.control import Controller
from pcs_sim.control.machine import TURN_STATES, State
from tests.conftest import missing
from tests.support import sites
from tests.support.rigs import Bench, LookIsDue, afternoon, intercept
from tests.support.virtual import Virtual

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


class Saboteur:
    def __init__(self, error, takes_effect=False, lasts=False, wanted=lambda name, count: True):
        self.error, self.takes_effect, self.lasts, self.wanted = error, takes_effect, lasts, wanted
        self.injected = []  # Where a child met the failure, and lived to say so.
        self.armed, self.broken, self.calls, self.complaints = False, None, [], []

    def __call__(self, name, call):
        if self.broken is not None:
            if self.lasts and name == self.broken:
                raise self.error
        elif self.armed:
            self.calls.append(name)
            if self.wanted(name, self.calls.count(name)) and self.fork(name):
                if self.takes_effect:
                    call()
                raise self.error
        return call()

    def fork(self, name):
        read_end, self.pipe = os.pipe()
        if (child := os.fork()) == 0:
            self.broken = name
            return True
        os.close(self.pipe)
        with open(read_end) as pipe:
            answer = pipe.read()
        os.waitpid(child, 0)
        if answer == "sound":
            self.injected.append(name)
        else:
            self.complaints.append(f"call {len(self.calls)}, {name}: {answer}")
        return False


@contextmanager
def forking(saboteur):
    """A child that leaves the block tells its parent how it fared, and ends."""
    if not hasattr(os, "fork"):
        missing("fork")
    logging.disable(logging.CRITICAL)
    try:
        yield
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
    assert not saboteur.complaints, saboteur.complaints[:3]


def sabotage(saboteur, check, **tables):
    # A short discharge keeps the count of polls, which are all alike, within bounds.
    circuit = {"capacitance_f": 0.002, "discharge_ohm": 25, "discharge_cooling_w": 100}
    bench = Bench(wrap=lambda backend: intercept(backend, saboteur), circuit=circuit, **tables)
    controller = bench.controller()
    while controller.state is not State.MONITOR:
        controller.step()
    bench.backend.clock.sleep(100)
    saboteur.armed = True
    with forking(saboteur):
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
    assert [turn.failure for turn in bench.diagnoser.turns] == [None] * len(bench.plant.sw3)
    return saboteur.injected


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
EVERY_PART = {"switches", "source", "sampler", "inverter", "clock"}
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
    injected = sabotage(saboteur, generation_is_restored)
    assert len(injected) > 100
    assert {"switches.set_sw2", "switches.set_sw3", "source.fire", "sampler.arm"} <= set(injected)


@pytest.mark.campaign
def test_an_interrupt_at_any_call_ends_with_generation_restored():
    # Reading the clock changes nothing, so an interrupt there is one just before the next call.
    saboteur = Saboteur(
        KeyboardInterrupt(), True, wanted=lambda name, _: name != "clock.monotonic_s"
    )
    injected = sabotage(saboteur, generation_is_restored, flows={"order": "current-first"}, **ONE)
    assert len(injected) > 400
    assert {name.partition(".")[0] for name in injected} >= EVERY_PART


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

    injected = sabotage(saboteur, check, **ONE)
    assert len(injected) > 50
    assert EVERY_PART - {"clock"} <= {name.partition(".")[0] for name in injected}


@pytest.mark.slow
def test_a_bug_in_a_driver_is_survived_like_a_hardware_failure():
    saboteur = Saboteur(ZeroDivisionError(), wanted=lambda name, count: count % 25 == 1)
    injected = sabotage(saboteur, generation_is_restored, **ONE)
    assert len(injected) > 20
    assert {name.partition(".")[0] for name in injected} >= EVERY_PART


def reset_at_each_line(normally_closed, latched, every):
    """Reset the board before a line of a diagnosis, or of the way into a fault and the fault."""
    rig = {**sites.QUICK["rig"], "normally_closed": normally_closed}
    virtual, saboteur = Virtual(**{**sites.QUICK, "rig": rig}), Saboteur(None)
    plant, controller = virtual.plant, virtual.controller()
    controller.step()

    def on_write(line):
        command = line.partition(b" ")[2].partition(b"*")[0].decode() or "keep-alive"
        saboteur.calls.append(command)
        if not saboteur.broken and len(saboteur.calls) % every == 0 and saboteur.fork(command):
            virtual.emulator.reset()

    virtual.port.on_write = on_write
    with forking(saboteur):
        if latched:
            virtual.emulator.board.emergency_stop = True
            virtual.port.sleep(0.02)
            virtual.emulator.board.emergency_stop = False
            virtual.port.sleep(0.05)
            plant.move_sw2 = plant.move_sw3 = None  # From here on nothing may move.
            for _ in range(4):
                controller.step()
        else:
            for _ in controller.diagnose_now():
                if saboteur.broken:
                    break
        virtual.port.on_write = lambda _: None
        controller.step()
        virtual.port.sleep(0.5)
        assert not plant.abuses, plant.abuses
        assert not plant.source_is_live
        assert (controller.state is State.FAULT) == latched, virtual.hardware.latched
        assert (plant.sw2_on, plant.sw3) == ((False, ["c"]) if latched else (True, ["o"]))
    return saboteur.injected


@pytest.mark.parametrize("normally_closed", [False, True])
@pytest.mark.campaign
def test_a_board_reset_at_any_line_abuses_nothing_and_never_costs_generation(normally_closed):
    injected = reset_at_each_line(normally_closed, latched=False, every=1)
    assert len(injected) > 400
    headers = {command.partition(" ")[0] for command in injected}
    assert {"ROUT:SW2", "ROUT:SW3", "SOUR:RAMP", "SOUR:OFF", "INIT", "FETC?"} <= headers


@pytest.mark.parametrize("normally_closed", [False, True])
@pytest.mark.campaign
def test_a_board_reset_at_any_line_never_undoes_an_emergency_stop(normally_closed):
    injected = reset_at_each_line(normally_closed, latched=True, every=1)
    assert {"ROUT:OPEN FREE", "ROUT:OPEN HOLD", "ROUT:STAT?"} <= set(injected)


@pytest.mark.slow
def test_a_board_reset_at_some_lines():
    assert len(reset_at_each_line(normally_closed=True, latched=False, every=97)) > 4


def finish_look(controller, plant):
    """Go on until the array generates again."""
    start_s = plant.time_s
    while controller.state is not State.GENERATING and plant.time_s < start_s + 600:
        controller.step()
    assert not plant.abuses, plant.abuses
    assert not plant.source_is_live
    assert (plant.sw2_on, set(plant.sw3)) == (True, {Position.GENERATE})
    assert controller.state is State.GENERATING


def sabotage_look(saboteur):
    circuit = {"discharge_ohm": 25, "discharge_cooling_w": 100}
    bench = afternoon(wrap=lambda backend: intercept(backend, saboteur), circuit=circuit, **ONE)
    controller, plant, stop = bench.controller(), bench.plant, bench.backend.inverter.stop
    while controller.state is not State.GENERATING:
        controller.step()
    stopped_s = []

    def arm_and_stop():
        saboteur.armed = True
        stopped_s.append(plant.time_s)
        stop()

    bench.backend.inverter.stop = arm_and_stop
    with forking(saboteur):
        with suppress(KeyboardInterrupt):
            while not (saboteur.broken or bench.diagnoser.costs_j):
                controller.step()
        saboteur.armed = False
        finish_look(controller, plant)
        assert plant.inverter_power_w > 0
        assert plant.time_s - stopped_s[0] < 60
    assert [turn.failure for turn in bench.diagnoser.turns] == [None]
    return saboteur.injected


@pytest.mark.parametrize("takes_effect", [False, True])
@pytest.mark.parametrize("error", [HalError("injected"), KeyboardInterrupt()], ids=repr)
@pytest.mark.campaign
def test_a_failure_at_any_call_of_a_daylight_look_costs_under_a_minute(error, takes_effect):
    injected = sabotage_look(Saboteur(error, takes_effect))
    assert len(injected) > 500
    assert {"switches.set_sw2", "switches.set_sw3", "sampler.fetch"} <= set(injected)
    assert "source.fire" not in injected


@pytest.mark.slow
def test_a_failure_at_some_calls_of_a_daylight_look():
    saboteur = Saboteur(HalError("injected"), wanted=lambda name, count: count % 40 == 1)
    assert len(sabotage_look(saboteur)) > 15


@pytest.mark.parametrize("normally_closed", [False, True])
@pytest.mark.campaign
def test_a_board_reset_at_any_line_of_a_daylight_look_restores_generation(normally_closed):
    tables = {
        "circuit": {"discharge_cooling_w": 100},
        "flows": sites.DAYLIGHT,
        "rig": {**sites.QUICK["rig"], "normally_closed": normally_closed},
    }
    virtual, saboteur = Virtual(light_w_m2=140, **tables), Saboteur(None)
    diagnoser = LookIsDue(["1"], virtual.backend.clock.unix_time_s)
    controller = Controller(virtual.hardware, control_settings(virtual.config), diagnoser)

    def on_write(line):
        command = line.partition(b" ")[2].partition(b"*")[0].decode() or "keep-alive"
        is_looking = saboteur.calls or (command.startswith("INV") and "OFF" in command)
        if is_looking and not saboteur.broken:
            saboteur.calls.append(command)
            if saboteur.fork(command):
                virtual.emulator.reset()

    while controller.state is not State.GENERATING:
        controller.step()
    virtual.port.on_write = on_write
    with forking(saboteur):
        while not (saboteur.broken or diagnoser.costs_j):
            controller.step()
        virtual.port.on_write = lambda _: None
        controller.step()
        finish_look(controller, virtual.plant)
    assert [turn.failure for turn in diagnoser.turns] == [None]
    assert len(saboteur.injected) > 200
