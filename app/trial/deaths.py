"""No design weighs a death, so nobody is dosed until the committee has."""

from app.core.findings import FATAL
from app.core.wording import counted
from app.trial.committee import Committee
from app.trial.history import History
from app.trial.records import InForce, LoggedDecision


def has_weighed_deaths(history: History, committee: Committee, decision: LoggedDecision) -> bool:
    """Whether this decision is signed for dosing to go on. A hold is no such signature, and a lower dose needs one."""
    if committee.latest is None or committee.halt or not committee.has_signed(decision):
        return False
    signing, ruling = committee.latest.signing, committee.cautious
    if ruling and ruling.signing.decision_sequence == decision.sequence:
        advised = ruling.signing.advice.next_dose
        if ruling.signing.meaning == "resume" or (advised and ruling.dose.amount < advised.amount):
            return True
    # The others who signed a hold's decision were for the hold.
    return (1 if signing.meaning == "resume" else len(committee.signers)) >= history.protocol.signatures_required


def with_any_death(in_force: InForce, history: History, committee: Committee, decision: LoggedDecision) -> InForce:
    is_open = any(code == FATAL for code, _ in decision.open_warnings.findings)
    if not ((in_force.dose or in_force.backfill) and is_open) or has_weighed_deaths(history, committee, decision):
        return in_force
    nobody = dict.fromkeys(("dose_level", "dose", "patients", "reason")) | {"signed": False, "backfill": ()}
    signers = tuple(committee.signers.values()) if committee.has_signed(decision) else ()
    needed = history.protocol.signatures_required
    by_whom = f" by {counted(needed, 'clinician')}" * (needed > 1)
    explanation = f"Treat nobody until this decision is signed{by_whom}: a fatal toxicity is recorded."
    about = {"basis": "fatal_toxicity", "source": "design", "signed_by": signers, "explanation": explanation}
    return in_force.model_copy(update=nobody | about)
