"""Doseward: dose recommendations for live phase I trials."""

__version__ = "1.2.0.dev0"
