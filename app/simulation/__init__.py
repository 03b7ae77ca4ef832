"""Operating characteristics, exact or by Monte Carlo. Both engines run the core's own rules."""
