"""The safety rules."""
