"""A whole simulated site: the real controller, diagnoser and store on the simulated plant."""

from pcs_sim.simulation.simulation import Simulation

__all__ = ["Simulation"]
