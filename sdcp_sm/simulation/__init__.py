"""The paper's processes, your own, and Monte Carlo studies of them."""

from sdcp_sm.simulation.processes import Process, paper_process
from sdcp_sm.simulation.runner import MonteCarloResults, monte_carlo

__all__ = ["MonteCarloResults", "Process", "monte_carlo", "paper_process"]
