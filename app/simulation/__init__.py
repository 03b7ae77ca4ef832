"""Operating characteristics, exact or by Monte Carlo. The engines run the core's own rules."""
