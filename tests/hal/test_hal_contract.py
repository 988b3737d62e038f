"""What every backend must do. With --rig PORT this also runs on real hardware, which needs one
lit module on channel 1, giving under half of the contacts' breaking current.
"""

from contextlib import closing

import numpy as np
import pytest

from drivers.serial.backend import SerialRig
from drivers.serial.port import SerialPort
from hal import CaptureRequest, HalError, Interlock, Position, Ramp, Sense
from pcs_sim.config.derive import safety_limits
from pcs_sim.config.load import load_config
from pcs_sim.control import moves
from tests.support import sites
from tests.support.processes import emulated
from tests.support.rigs import Bench
from tests.support.virtual import Virtual


def pytest_generate_tests(metafunc):
    if "route" in metafunc.fixturenames:
        real = ["real rig"] if metafunc.config.getoption("--rig") else []
        metafunc.parametrize("route", ["simulator", "emulator", "terminal", *real], indirect=True)


@pytest.fixture
def route(request):
    """Yield a backend, and the interlock that the tests use to get it into position."""

    def isolated(backend, config):
        hardware = Interlock(backend, safety_limits(config))
        hardware.isolate()
        yield backend, hardware
        hardware.isolate()

    if request.param == "simulator":
        bench = Bench(name="bench")
        yield from isolated(bench.backend, bench.config)
    elif request.param == "emulator":
        virtual = Virtual()
        yield from isolated(virtual.backend, virtual.config)
    elif request.param == "terminal":
        config = sites.config("bench", **{**sites.QUICK, "rig": {"settle_s": 0.01}})
        with emulated(config) as (_, port), closing(SerialRig(SerialPort(port, 115200))) as rig:
            yield from isolated(rig.backend, config)
    else:
        config = load_config(request.config.getoption("--rig-config"))
        with closing(
            SerialRig(SerialPort(request.config.getoption("--rig"), config.rig.baud))
        ) as rig:
            yield from isolated(rig.backend, config)


def read_voc(hardware):
    moves.connect(hardware, 0, Position.DISCHARGE)
    hardware.set_sw1(Sense.STRING)
    return hardware.read().voltage_v


def test_the_clock_runs_and_the_sensors_read_zero_with_nothing_connected(route):
    backend, _ = route
    start_s = backend.clock.monotonic_s()
    backend.switches.set_sw1(Sense.STRING)
    backend.clock.sleep(backend.limits.settle_s)
    assert backend.clock.monotonic_s() - start_s >= backend.limits.settle_s - 1e-9
    state, reading = backend.switches.read(), backend.sampler.read()
    assert (state.sw1, state.is_isolated, len(state.sw3)) == (
        Sense.STRING,
        True,
        backend.limits.channels,
    )
    assert abs(reading.voltage_v) < 0.3
    assert abs(reading.current_a) < 0.02
    assert not backend.inverter.status().running
    assert not backend.source.is_live()


def test_what_cannot_be_done_is_an_error_and_never_stale_data(route):
    backend, _ = route
    sampler, limits = backend.sampler, backend.limits
    for impossible in (
        sampler.fetch,
        lambda: backend.switches.set_sw3(limits.channels, Position.GENERATE),
        lambda: sampler.arm(CaptureRequest(limits.max_samples + 1, limits.min_interval_s)),
        lambda: (sampler.arm(CaptureRequest(2000, 0.002)), sampler.fetch()),
        lambda: (
            sampler.arm(CaptureRequest(10, 0.001, on_source=True)),
            backend.clock.sleep(0.05),
            sampler.fetch(),
        ),
    ):
        with pytest.raises(HalError):
            impossible()
    sampler.arm(CaptureRequest(50, 0.001))
    backend.clock.sleep(0.05)
    assert len(sampler.fetch().current_a) == 50
    with pytest.raises(HalError):
        sampler.fetch()


@pytest.mark.slow
def test_a_charge_is_captured_with_its_times_and_a_generators_sign(route):
    backend, hardware = route
    voc_v = read_voc(hardware)
    moves.empty(hardware, 0)
    hardware.set_sw1(Sense.STRING)
    hardware.set_sw3(0, Position.CHARGE)
    armed_s = backend.clock.monotonic_s()
    capture = hardware.capture(CaptureRequest(100, 0.001))
    assert capture.interval_s == pytest.approx(0.001)
    assert armed_s - 0.02 <= capture.start_s < backend.clock.monotonic_s() - 0.08
    assert 0 < capture.voltage_v[0] < capture.voltage_v[-1] < 1.02 * voc_v
    charge_c = capture.current_a.sum() * capture.interval_s
    assert charge_c / np.ptp(capture.voltage_v) == pytest.approx(
        hardware.limits.capacitance_f, rel=0.25
    )


@pytest.mark.slow
def test_a_pulse_pushes_current_backwards_within_its_limit_and_ends_by_itself(route):
    backend, hardware = route
    voc_v = read_voc(hardware)
    moves.release(hardware, 0)
    moves.top_up(hardware, 0, 0.96 * voc_v, 20)
    hardware.set_sw3(0, Position.DRIVE)
    hardware.set_sw1(Sense.STRING)
    backend.sampler.arm(CaptureRequest(80, 0.00025, on_source=True))
    backend.source.fire(Ramp(min(0.28 * voc_v, backend.limits.source_max_v), 0, 0.02, 1.0))
    backend.clock.sleep(0.03)
    assert not backend.source.is_live()
    capture = backend.sampler.fetch()
    assert capture.current_a.min() == pytest.approx(-1.0, rel=0.15)
    assert capture.voltage_v.max() > voc_v
    assert capture.current_a[-1] > -0.3
    backend.source.off()
    backend.switches.open_all(hold=False)
    backend.clock.sleep(backend.limits.settle_s)
    assert backend.switches.read().is_isolated


@pytest.mark.parametrize("name", ["bench", "patent-bench"])
@pytest.mark.parametrize("added_ohm", [None, 0.1])
@pytest.mark.slow
def test_both_routes_give_the_same_rs_and_verdict(name, added_ohm):
    from drivers.sim.weather import SteadyWeather
    from pcs_sim.store.store import Store

    faults = (
        [{"kind": "series_resistance", "string": "1", "added_ohm": added_ohm}] if added_ohm else []
    )
    found = []
    for route_ in ("simulator", "emulator"):
        store = Store(None)
        for now in ([], faults):
            if route_ == "emulator":
                Virtual(name, now, seed=0).diagnose(store)
                continue
            simulation = sites.site(name, now, store=store)
            simulation.plant.weather = SteadyWeather(25, 20)
            list(simulation.controller.diagnose_now())
        found.append(store.latest()[0])
    simulated, emulated_ = found
    assert emulated_.measurement.rs_ohm.value == pytest.approx(
        simulated.measurement.rs_ohm.value, rel=0.01
    )
    assert (
        emulated_.judgement.verdict
        == simulated.judgement.verdict
        == ("suspect" if added_ohm else "healthy")
    )
