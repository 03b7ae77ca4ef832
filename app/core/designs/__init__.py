"""The built-in designs, one file each. The registry finds them here."""
