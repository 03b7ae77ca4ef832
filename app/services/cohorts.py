"""Reporting cohorts, and reading them."""

from datetime import datetime

from app.core.cohorts import Cohort, CohortNumber, Roster, Subject
from app.core.decision import decide, deviation_flags
from app.core.deviations import Plan, deviations
from app.core.doses import Dose
from app.core.faults import refuse
from app.core.fields import Model
from app.db.columns import now
from app.db.database import Database
from app.db.tables import cohorts
from app.services.access import Caller, Permission
from app.services.errors import conflict
from app.services.pages import Page, Paging
from app.services.trial_store import Revisions, StoredTrial, TrialDecision
from app.services.trials import Written


class NewCohort(Cohort):
    """Give `patients` and `dlts`, or `subjects`."""

    number: CohortNumber
    """Cohorts are numbered 1, 2, 3, with no gap."""


class TrialCohort(Model):
    number: int
    dose_level: int
    dose: Dose
    backfill: bool
    patients: int
    """Evaluable patients."""
    dlts: int
    pending: int
    not_evaluable: int
    subjects: tuple[Subject, ...] | None
    """Null if the cohort was reported as counts."""
    created_at: datetime


def report_cohort(
    database: Database, caller: Caller, trial_id: str, new: NewCohort, revisions: Revisions = None
) -> Written[TrialDecision]:
    caller.require(Permission.REPORT, trial_id)
    cohort = new.outcomes()
    with database.write() as connection:
        trial = StoredTrial.load(connection, trial_id, lock=True)
        expected = len(trial.cohorts) + 1
        if new.number < expected:
            if trial.cohorts[new.number] != cohort:
                raise conflict("cohort_exists", "number", f"Cohort {new.number} is already stored, with other content.")
            original = trial.earlier_decision(trial.cohort_rows[new.number - 1].decision_sequence)
            return Written(original, original.sequence, created=False)
        trial.require_revision(revisions)
        if new.number > expected:
            raise conflict("cohort_gap", "number", f"The next cohort is number {expected}, not {new.number}.")
        refuse(Roster(trial.cohorts).faults(new, trial.protocol))

        in_force, before = trial.decision, trial.position()
        plan = Plan(status=in_force.status, dose_level=in_force.next_dose, cohort_size=in_force.next_cohort_size)
        after = before.after(cohort)
        notes = deviation_flags(deviations(before, cohort, plan))
        made = decide(after, newly_excluded=after.highest_open < before.highest_open, notes=notes)
        decision = TrialDecision(**dict(made), trial_id=trial_id, sequence=in_force.sequence + 1, created_at=now())
        row = {
            "trial_id": trial_id,
            "number": new.number,
            "protocol_version": trial.row.protocol_version,
            "outcomes": cohort.model_dump_json(),
            "plan": plan.model_dump_json(),
            "decision_sequence": decision.sequence,
            "created_at": decision.created_at,
        }
        connection.execute(cohorts.insert(), row)
        trial.store(decision)
        return Written(decision, trial.row.revision + 1)


def list_cohorts(database: Database, caller: Caller, trial_id: str, paging: Paging) -> Page[TrialCohort]:
    caller.require(Permission.READ, trial_id)
    with database.read() as connection:
        trial = StoredTrial.load(connection, trial_id)
        items = [
            TrialCohort(
                number=row.number,
                dose_level=cohort.dose_level,
                dose=trial.protocol.dose(cohort.dose_level),
                backfill=cohort.backfill,
                patients=cohort.tally.evaluable,
                dlts=cohort.tally.dlts,
                pending=cohort.tally.pending,
                not_evaluable=cohort.tally.not_evaluable,
                subjects=cohort.subjects,
                created_at=row.created_at,
            )
            for row, cohort in zip(trial.cohort_rows, trial.cohorts.values(), strict=True)
        ]
    return paging.page(items[max(paging.after_number, 0) :], lambda item: item.number)
