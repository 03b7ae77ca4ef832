"""The statistics and the rules of a trial. Pure: no I/O, clock, database or web framework."""
