"""The decision that is logged when the design cannot be asked, so that outcomes, holds and stops are still taken."""

from collections.abc import Iterator, Sequence

from app.core.decision import Decision, Proposal
from app.core.dose_summaries import DoseSummary, counts_alone
from app.core.safety.catalogue import ENDING_CODES
from app.core.safety.rule import SafetyFlag
from app.trial.history import History
from app.trial.records import UNADVISED

_EXPLANATION = "The server could not ask the design about these data, so there is no advice. Treat nobody."


def stand_in(last: Decision, history: History, notes: Sequence[SafetyFlag]) -> Decision:
    """What was closed or ended stays so, until the design says otherwise."""
    is_stopped = last.status == "stopped" or any(flag.code == "committee_stop" for flag in notes)
    action = "stop" if is_stopped else "wait"
    unadvised = SafetyFlag(code=UNADVISED, overrode=True, message="The design could not be asked.")
    return Decision(
        status="stopped" if is_stopped else "waiting",
        current_dose=history.cohort(history.current_cohort).dose_level if history.current_cohort else None,
        proposal=Proposal(basis="rule", action=action, dose_level=None, models=()),
        action=action,
        next_dose=None,
        next_cohort_size=None,
        safety_flags=(unadvised, *(flag for flag in last.safety_flags if flag.code in ENDING_CODES), *notes),
        excluded_doses=last.excluded_doses,
        paused_doses=last.paused_doses,
        mtd=None,
        doses=tuple(_doses(history)),
        estimate_basis=last.estimate_basis,
        explanation=_EXPLANATION,
        design=last.design,
    )


def _doses(history: History) -> Iterator[DoseSummary]:
    cohorts = history.cohorts().values()
    for level, dose in enumerate(history.protocol.doses, start=1):
        yield counts_alone(level, dose, [cohort.tally for cohort in cohorts if cohort.dose_level == level])
