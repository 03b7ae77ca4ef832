"""The time-to-event CRM of Cheung and Chappell."""

from collections.abc import Iterator

from app.core.design import Reasoning
from app.core.designs.crm import Crm
from app.core.evidence import Evidence
from app.core.wording import counted, references
from app.core.wording.models import Formula, figure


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

    def protocol_model(self) -> Iterator[str]:
        yield from super().protocol_model()
        yield "In time-to-event CRM (TITE-CRM), each pending patient also multiplies the likelihood by"
        yield Formula(f"1 − w × p,  where w = min(days of follow-up / {figure(self.setting.dlt_window_days or 0)}, 1)")

    def protocol_references(self) -> Iterator[str]:
        yield from super().protocol_references()
        yield references.TITE_CRM
