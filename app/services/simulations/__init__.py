"""Simulation jobs, their queue and their results."""

from app.services.simulations.jobs import results_of

# All that the other packages of services may use.
__all__ = ["results_of"]
