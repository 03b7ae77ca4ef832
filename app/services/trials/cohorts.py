"""Reporting cohorts, and reading them."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Annotated

from pydantic import Field

from app.audit.documents import TrialDecision
from app.core.cohorts import Cohort, CohortNumber, Roster, Subject
from app.core.doses import Dose
from app.core.faults import Fault, refuse
from app.core.fields import Model
from app.core.protocol import Protocol
from app.db.database import Database
from app.services.access import Caller, Permission
from app.services.errors import NotFound, conflict
from app.services.journal import Written, changing
from app.services.paging import Page, Paging
from app.services.trial_store import Revisions, StoredTrial, reading


class PinnedCohort(Cohort):
    dose_amount: Annotated[float, Field(strict=True, gt=0)] | None = None
    """The amount that `dose_level` is meant to be. It guards against levels that an amendment has shifted."""

    def faults(self, others: Mapping[int, Cohort], protocol: Protocol) -> Iterator[Fault]:
        yield from Roster(others).faults(self, protocol)
        if self.dose_level <= len(protocol.doses) and self.dose_amount not in (
            None,
            protocol.dose(self.dose_level).amount,
        ):
            yield Fault(
                ("dose_amount",), f"Level {self.dose_level} is {protocol.dose(self.dose_level)} on today's ladder."
            )


class NewCohort(PinnedCohort):
    """Give `patients` and `dlts`, or `subjects`."""

    number: CohortNumber
    """Cohorts are numbered 1, 2, 3, with no gap."""


class TrialCohort(Model):
    number: int
    dose_level: int
    """On today's ladder."""
    dose: Dose
    backfill: bool
    patients: int
    """Evaluable patients."""
    dlts: int
    pending: int
    not_evaluable: int
    subjects: tuple[Subject, ...] | None
    """Null if the cohort was reported as counts."""
    voided: bool
    """A void cohort counts for nothing, and keeps its number."""
    created_at: datetime
    updated_at: datetime


def report_cohort(
    database: Database, caller: Caller, trial_id: str, new: NewCohort, revisions: Revisions = None
) -> Written[TrialDecision]:
    cohort = new.outcomes()
    with changing(database, caller, Permission.REPORT, trial_id) as trial:
        expected = len(trial.cohort_rows) + 1
        if new.number < expected:
            return _original_answer(trial, new.number, cohort)
        trial.require_revision(revisions)
        if new.number > expected:
            raise conflict("cohort_gap", "number", f"The next cohort is number {expected}, not {new.number}.")
        refuse(new.faults(trial.history.cohorts(), trial.protocol))
        return trial.conclude(trial.ledger.report(cohort))


def _original_answer(trial: StoredTrial, number: int, cohort: Cohort) -> Written[TrialDecision]:
    row = trial.cohort_rows[number - 1]
    if Cohort.model_validate_json(row.first_report) != cohort:
        detail = f"Cohort {number} was already reported, with other content. To change it, correct it."
        raise conflict("cohort_exists", "number", detail)
    original = trial.earlier_decision(row.decision_sequence, signed=False)
    is_latest = original.audit_head == trial.row.audit_head
    return Written(original, trial.row.revision if is_latest else None, created=False)


def require_cohort(trial: StoredTrial, number: int) -> None:
    if not 1 <= number <= len(trial.cohort_rows):
        raise NotFound("cohort_not_found", f"There is no such cohort; the trial has {len(trial.cohort_rows)}.")


def trial_cohorts(trial: StoredTrial) -> list[TrialCohort]:
    return [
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
            voided=row.voided,
            created_at=row.created_at,
            updated_at=row.updated_at,
        )
        for row in trial.cohort_rows
        for cohort in [trial.history.cohort(row.number)]
    ]


def trial_cohort(trial: StoredTrial, number: int) -> TrialCohort:
    require_cohort(trial, number)
    return trial_cohorts(trial)[number - 1]


def list_cohorts(database: Database, caller: Caller, trial_id: str, paging: Paging) -> Page[TrialCohort]:
    with reading(database, caller, trial_id) as trial:
        return paging.page(trial_cohorts(trial)[max(paging.after_number, 0) :], lambda item: item.number)


def get_cohort(database: Database, caller: Caller, trial_id: str, number: int) -> tuple[TrialCohort, int]:
    """The cohort, and the trial's revision."""
    with reading(database, caller, trial_id) as trial:
        return trial_cohort(trial, number), trial.row.revision
