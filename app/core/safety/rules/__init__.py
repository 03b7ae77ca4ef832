"""The safety rules, one file each. The catalogue finds them here."""
