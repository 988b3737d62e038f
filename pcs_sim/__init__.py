"""Power-conditioner firmware that finds faults in solar strings at dusk.

The names in __all__ are the Python API. Every module under this package is internal, except for
pcs_sim.testing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pcs_sim.api import analyze, analyze_curve
    from pcs_sim.errors import InputError
    from pcs_sim.results import Result
    from pcs_sim.simulation import Simulation

__all__ = ["InputError", "Result", "Simulation", "analyze", "analyze_curve"]


def __getattr__(name: str) -> object:
    # Imported on first use, so that `pcs-sim safe` does not wait for SciPy.
    if name in __all__:
        module = "pcs_sim.simulation" if name == "Simulation" else "pcs_sim.api"
        return getattr(import_module(module), name)
    raise AttributeError(f"module 'pcs_sim' has no attribute {name!r}")
