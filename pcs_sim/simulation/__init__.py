"""A whole simulated site: the real controller, diagnoser and store on the simulated plant."""

from pcs_sim.simulation.scripting import Simulation
from pcs_sim.simulation.site import SimulatedSite, site_store
from pcs_sim.simulation.story import story

__all__ = ["SimulatedSite", "Simulation", "site_store", "story"]
