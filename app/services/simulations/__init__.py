"""Simulation jobs, their queue and their results."""

from app.services.simulations.jobs import UnsoundResults, results_of, study_of

# All that the other packages of services may use.
__all__ = ["UnsoundResults", "results_of", "study_of"]
