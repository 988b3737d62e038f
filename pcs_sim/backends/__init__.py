"""The one place where a configuration becomes a backend, and the only one that imports drivers/.

Neighbours may also import the modules that are named below. Those load only when asked for, so
that `pcs-sim safe` does not wait for the simulator's SciPy.
"""

from pcs_sim.backends.clocks import AttentiveClock
from pcs_sim.backends.devices import find_backend, open_device

__all__ = [
    "AttentiveClock",
    "emulated",
    "find_backend",
    "instrument_emulators",
    "instruments",
    "open_device",
    "rig",
    "rig_settings",
    "simulated",
]
