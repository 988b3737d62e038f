"""Power-conditioner firmware that finds faults in solar strings at dusk.

The names in __all__ are the Python API. Every module under this package is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pcs_sim.api import analyze, analyze_curve
    from pcs_sim.errors import InputError
    from pcs_sim.results import Result

__all__ = ["InputError", "Result", "analyze", "analyze_curve"]


def __getattr__(name: str) -> object:
    # Imported on first use, so that `pcs-sim safe` does not wait for SciPy.
    if name in __all__:
        return getattr(import_module("pcs_sim.api"), name)
    raise AttributeError(f"module 'pcs_sim' has no attribute {name!r}")
