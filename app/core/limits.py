"""Sizes past which input is refused. Each is well above real use."""

MAX_DOSES = 30
MAX_PATIENTS = 1000
MAX_COHORTS = 1000
MAX_COHORT_SIZE = 100
MAX_DAYS = 3650
MAX_MODELS = 50
MAX_TABLE_ROWS = 50_000
MAX_PATHWAY_NODES = 2000
# As estimated, and never as timed.
MAX_PATHWAY_SECONDS = 15
MAX_SIGNATURES = 20
