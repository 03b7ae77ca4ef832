"""What can happen in a trial. These names are in the logs, and never change."""

from typing import Any, NamedTuple

Data = dict[str, Any]

TRIAL_REGISTERED = "trial.registered"
TRIAL_RESTORED = "trial.restored"
MISMATCH_FOUND = "trial.mismatch_found"
ROWS_REBUILT = "trial.rows_rebuilt"
COHORT_REPORTED = "cohort.reported"
COHORT_UPDATED = "cohort.updated"
COHORT_CORRECTED = "cohort.corrected"
COHORT_VOIDED = "cohort.voided"
COHORT_CLOSED = "cohort.closed"
DOSE_CONFIRMED = "cohort.dose_confirmed"
PROTOCOL_AMENDED = "protocol.amended"
DECISION_MADE = "decision.made"
DECISION_SIGNED = "decision.signed"
IMPORT_RECEIVED = "import.received"
DOUBT_SETTLED = "doubt.settled"
MAPPING_SET = "mapping.set"
SYNC_FAILED = "sync.failed"
SYNC_RECOVERED = "sync.recovered"
REDCAP_CONNECTED = "redcap.connected"
REDCAP_DISCONNECTED = "redcap.disconnected"


class Happening(NamedTuple):
    """An event before it is chained."""

    type: str
    data: Data
