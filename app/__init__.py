"""Doseward: dose recommendations for live phase I trials."""

__version__ = "1.1.0"
