"""The safety rules, one class each. The catalogue finds them here."""
