"""The time-to-event CRM of Cheung and Chappell."""

from app.core.design import Reasoning
from app.core.designs.crm import Crm
from app.core.evidence import Evidence
from app.core.wording import counted


class TiteCrm(Crm):
    """Time-to-event CRM: a pending patient counts by the share of the DLT window that they have completed."""

    name = "tite_crm"
    title = "TITE-CRM"
    time_to_event = True

    def explain(self, evidence: Evidence) -> Reasoning:
        text = super().explain(evidence).text
        if evidence.pending_follow_up is None:
            return Reasoning(text)
        pending, worth = counted(int(evidence.pending.sum()), "pending patient"), evidence.pending_follow_up.sum()
        return Reasoning(f"{text} The fit weighs {pending} by follow-up, {worth:.2f} DLT windows in all.")
