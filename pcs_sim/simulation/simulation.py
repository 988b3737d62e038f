"""The former name of site.py, until the tests and tools have moved over."""

from pcs_sim.simulation.site import SimulatedSite as Simulation

__all__ = ["Simulation"]
