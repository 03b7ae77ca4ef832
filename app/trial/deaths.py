"""No design weighs a death, so nobody is dosed until the committee has."""

from app.core.findings import FATAL
from app.core.wording import counted
from app.trial.committee import Committee
from app.trial.history import History
from app.trial.records import InForce, LoggedDecision


def with_any_death(in_force: InForce, history: History, committee: Committee, decision: LoggedDecision) -> InForce:
    is_open = any(code == FATAL for code, _ in decision.open_warnings.findings)
    if not ((in_force.dose or in_force.backfill) and is_open) or committee.has_signed_for_dosing(history, decision):
        return in_force
    nobody = dict.fromkeys(("dose_level", "dose", "patients", "reason")) | {"signed": False, "backfill": ()}
    signers = tuple(committee.signers.values()) if committee.has_signed(decision) else ()
    needed = history.protocol.signatures_required
    by_whom = f" by {counted(needed, 'clinician')}" * (needed > 1)
    explanation = f"Treat nobody until this decision is signed{by_whom}: a fatal toxicity is recorded."
    about = {"basis": "fatal_toxicity", "source": "design", "signed_by": signers, "explanation": explanation}
    return in_force.model_copy(update=nobody | about)
