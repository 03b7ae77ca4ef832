"""The hash-chained logs: their events, the tables that follow from them, and their verification."""
