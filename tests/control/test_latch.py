"""A rig that trips, resets or is lost while the controller waits."""

import pytest

from hal import HalError, Position
from pcs_sim.control import moves
from pcs_sim.control.machine import State
from tests.support import sites
from tests.support.virtual import Virtual


def generating():
    virtual = Virtual(light_w_m2=150, **{**sites.QUICK, "schedule": {"poll_s": 300}})
    controller = virtual.controller()
    while controller.state is not State.GENERATING:
        controller.step()
    return virtual, controller


def after(virtual, wait_s, action):
    """Do it in the middle of whatever the controller is waiting for."""
    due_s = virtual.port.monotonic_s() + wait_s

    def on_write(_):
        if virtual.port.monotonic_s() > due_s:
            virtual.port.on_write = lambda _: None
            action()

    virtual.port.on_write = on_write
    return due_s


def latched():
    virtual, controller = generating()
    board = virtual.emulator.board
    due_s = after(virtual, 1, lambda: setattr(board, "emergency_stop", True))
    controller.step()
    assert controller.state is State.FAULT
    assert "emergency stop" in virtual.hardware.latched
    assert virtual.port.monotonic_s() - due_s < 5
    board.emergency_stop = False
    return virtual, controller


@pytest.mark.slow
def test_a_reset_does_not_undo_a_latched_fault():
    virtual, controller = latched()
    virtual.plant.move_sw2 = virtual.plant.move_sw3 = None
    virtual.emulator.reset()
    virtual.port.sleep(6)
    assert (virtual.plant.sw2_on, virtual.plant.sw3) == (False, ["c"])
    for _ in range(2):
        controller.step()
    assert (controller.state, virtual.rig.trip()) == (State.FAULT, "emergency stop")


@pytest.mark.parametrize("has_latches", [True, False])
def test_normally_closed_contacts_need_their_latches(has_latches):
    virtual = Virtual(**{**sites.QUICK, "rig": {"normally_closed": True, "rest": "generate"}})
    virtual.emulator.board.has_latches = has_latches
    virtual.hardware.isolate()
    moves.empty(virtual.hardware, 0)
    moves.connect(virtual.hardware, 0, Position.DISCHARGE)
    assert not virtual.plant.abuses
    virtual.emulator.reset()
    virtual.port.sleep(1)
    abuses = {abuse.kind for abuse in virtual.plant.abuses}
    assert not abuses if has_latches else {"inverter_window", "crossed_contacts"} <= abuses
    assert (virtual.plant.sw2_on, virtual.plant.sw3) == (True, ["o"])


def test_a_rig_whose_captures_all_fail_still_generates():
    virtual = Virtual(**{**sites.QUICK, "rig": {"rest": "isolate"}})

    def refuse():
        raise HalError("the rig missed too many samples")

    virtual.backend.sampler.fetch = refuse
    virtual.controller().step()
    assert (virtual.plant.sw2_on, virtual.plant.sw3) == (True, ["o"])


@pytest.mark.slow
def test_generation_returns_once_the_trip_of_a_reset_converter_is_cleared():
    virtual, controller = generating()
    virtual.emulator.board.converter_was_reset = True
    controller.step()
    assert "the converter was reset" in virtual.hardware.latched
    virtual.rig.clear_trip()
    virtual.hardware.latched = None
    virtual.controller().step()
    assert (virtual.plant.sw2_on, virtual.plant.sw3) == (True, ["o"])


@pytest.mark.slow
def test_a_rig_that_forgets_its_hold_is_isolated_again():
    virtual, controller = latched()
    virtual.emulator.flash.text = None
    virtual.emulator.reset()
    virtual.port.sleep(1)
    assert virtual.plant.sw3 == ["o"]
    controller.step()
    assert (virtual.plant.sw2_on, virtual.plant.sw3) == (False, ["c"])
    virtual.port.sleep(35)
    assert (virtual.plant.sw2_on, virtual.plant.sw3) == (False, ["c"])
    assert controller.state is State.FAULT
    assert sum("isolated again" in text for _, text in virtual.store.alarms(20)) == 1


@pytest.mark.parametrize("start", [generating, latched])
@pytest.mark.slow
def test_a_lost_rig_is_noticed_in_the_longest_wait(start):
    virtual, controller = start()
    port = virtual.port
    due_s = after(virtual, 0.5, lambda: setattr(port, "unplugged_until_s", due_s + 5))
    while not controller.rig_lost:
        controller.step()
    assert "unplugged" in controller.rig_lost
    assert port.monotonic_s() - due_s < 3
    while controller.rig_lost:
        controller.step()
    assert port.monotonic_s() - due_s < 12
