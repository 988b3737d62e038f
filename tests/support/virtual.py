"""The real driver joined to the real firmware in virtual time, with no terminal between them."""

import math

from drivers.emulator.emulator import Cable
from drivers.serial.backend import SerialRig
from hal import Interlock, LinkLost
from pcs_sim.backends.emulated import make_emulator
from pcs_sim.config.derive import control_settings, safety_limits, site_of
from pcs_sim.control.controller import Controller
from pcs_sim.diagnoser.diagnoser import StoreDiagnoser
from pcs_sim.store.store import Store
from tests.support import sites

DUSK_S = 1775066400.0  # 18:00 UTC.


class VirtualPort:
    name = "virtual"

    def __init__(self, emulator):
        self.emulator = emulator
        self.unplugged_until_s = -math.inf
        self.is_open = False
        self.on_write = lambda data: None

    def open(self):
        self._check_cable()
        self.emulator.read()
        self.is_open = True

    def close(self):
        self.is_open = False

    def write(self, data):
        self.on_write(data)
        self._check_cable()
        assert self.is_open
        self.emulator.write(data)

    def read(self):
        self._check_cable()
        self.emulator.run_until(self.monotonic_s() + 0.01, or_reply=True)
        return self.emulator.read()

    def monotonic_s(self):
        return self.emulator.board.time_s

    def sleep(self, duration_s):
        self.emulator.run_until(self.monotonic_s() + duration_s)

    def _check_cable(self):
        if self.monotonic_s() < self.unplugged_until_s:
            self.sleep(0.001)
            raise LinkLost("virtual: unplugged")


class Virtual:
    def __init__(self, name="bench", faults=(), light_w_m2=25.0, seed=0, **tables):
        self.config = sites.config(name, faults, **tables)
        self.emulator = make_emulator(self.config, Cable(), seed, light_w_m2)
        self.plant = self.emulator.board.plant
        self.port = VirtualPort(self.emulator)
        self.rig = SerialRig(self.port)
        self.backend = self.rig.backend
        self.backend.clock.unix_time_s = lambda: DUSK_S + self.port.monotonic_s()
        self.hardware = Interlock(self.backend, safety_limits(self.config))

    def controller(self, store=None, reconnect=True):
        self.store = store or Store(None)
        self.store.set_site(site_of(self.config))
        diagnoser = StoreDiagnoser(self.store, self.store.site, 10)
        return Controller(self.hardware, control_settings(self.config), diagnoser, reconnect)

    def diagnose(self, store=None):
        list(self.controller(store, reconnect=False).diagnose_now())
        return self.store.latest()
