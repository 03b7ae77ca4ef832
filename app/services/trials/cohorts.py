"""Reporting cohorts, and reading them."""

from collections.abc import Mapping
from datetime import datetime
from typing import Self

from pydantic import model_validator

from app.audit.documents import TrialDecision
from app.core.cohorts import FURTHER_COUNTS, Cohort, CohortNumber, Roster
from app.core.doses import Dose
from app.core.faults import Fault, InvalidInput, as_validation_errors, invalid, refuse
from app.core.fields import Amount, Level, Model, if_given
from app.core.protocol import Protocol
from app.core.subjects import Subject
from app.db.database import Database
from app.services import checked_changes
from app.services.access import Caller, Permission
from app.services.errors import NotFound, conflict
from app.services.journal import change_trial
from app.services.paging import Page, Paging
from app.services.retries import PLAINLY, Request, Terms, Written
from app.services.trial_change import TrialChange
from app.services.trial_store import StoredTrial, reading


class PinnedCohort(Cohort):
    dose_level: Level | None = None  # type: ignore[assignment]
    """On today's ladder. Give this, `dose_amount` or both."""
    dose_amount: Amount | None = None
    """Unlike a level, no amendment can shift it."""

    @model_validator(mode="after")
    def _names_a_dose(self) -> Self:
        if self.dose_level is None and self.dose_amount is None:
            with as_validation_errors():
                raise invalid("dose_level", "This field is required, unless dose_amount is given.")
        return self

    def on_the_ladder(self, others: Mapping[int, Cohort], protocol: Protocol) -> Cohort:
        """With its subjects as they were listed, since faults point at them. Raises InvalidInput."""
        faults, level = list[Fault](), self.dose_level or 1
        try:
            level = protocol.level_named(self.dose_level, self.dose_amount) or level
        except InvalidInput as error:
            faults += error.faults
        cohort = self.outcomes().model_copy(update={"dose_level": level, "subjects": self.subjects})
        refuse([*Roster(others).faults(cohort, protocol), *faults])
        return cohort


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
    responses: int | None = if_given()
    """This and the next two are there if they were reported as counts."""
    responses_with_dlt: int | None = if_given()
    grade2: int | None = if_given()
    subjects: tuple[Subject, ...] | None
    """Null if the cohort was reported as counts."""
    open_places: int
    """Left in a cohort that takes single patients. Whether anyone may fill them is for `in_force` to say."""
    voided: bool
    """A void cohort counts for nothing, and keeps its number."""
    created_at: datetime
    updated_at: datetime


def report_cohort(
    database: Database,
    caller: Caller,
    trial_id: str,
    new: NewCohort,
    terms: Terms = PLAINLY,
    *,
    is_strict: bool = False,
) -> Written[TrialDecision]:
    """`is_strict` refuses a "no DLT" that comes too early, which is otherwise stored with a warning."""
    caller.require(Permission.REPORT, trial_id)

    def apply(trial: TrialChange) -> Written[TrialDecision]:
        expected = len(trial.history.entries) + 1
        if new.number < expected:
            return _original_answer(trial, new)
        trial.require_unchanged()
        if new.number > expected:
            raise conflict("cohort_gap", "number", f"The next cohort is number {expected}, not {new.number}.")
        cohort = new.on_the_ladder(trial.ledger.history.cohorts(), trial.protocol)
        if is_strict:
            checked_changes.refuse_early_clearance(trial, cohort)
        return trial.conclude(checked_changes.report(trial, cohort, by_level_alone=new.dose_amount is None))

    return change_trial(database, Request(caller.actor, trial_id, "cohort", new, TrialDecision, terms), apply)


def _original_answer(trial: TrialChange, new: NewCohort) -> Written[TrialDecision]:
    row = trial.logged.cohort_rows[new.number] if trial.logged else trial.cohort_rows[new.number - 1]._asdict()
    first = Cohort.model_validate_json(row["first_report"])
    amount = trial.history.versions[row["protocol_version"]].protocol.dose(first.dose_level).amount
    is_same_dose = new.dose_level in (None, first.dose_level) and new.dose_amount in (None, amount)
    if not is_same_dose or not first.says_the_same_as(new.at_level(first.dose_level)):
        detail = f"Cohort {new.number} was already reported, with other content. To change it, correct it."
        raise conflict("cohort_exists", "number", detail)
    if trial.is_halted:
        # A client that knows nothing of `in_force` would dose from the original answer.
        return trial.unchanged()
    original = trial.safe_today(trial.earlier_decision(row["decision_sequence"], signed=False))
    is_latest = original.audit_head == trial.row.audit_head
    if original.sequence == trial.row.decision_sequence:
        original = original.model_copy(update=dict(trial.standing))
    return Written(original, trial.row.revision if is_latest else None, created=False)


def require_cohort(trial: StoredTrial, number: int) -> None:
    count = len(trial.history.entries)
    if not 1 <= number <= count:
        raise NotFound("cohort_not_found", f"There is no such cohort; the trial has {count}.")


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
            **{name: getattr(cohort, name) for name in FURTHER_COUNTS},
            subjects=cohort.subjects,
            open_places=0 if row.voided or opening is None else opening.places(cohort),
            voided=row.voided,
            created_at=row.created_at,
            updated_at=row.updated_at,
        )
        for row in trial.cohort_rows
        for cohort, opening in [(trial.history.cohort(row.number), trial.history.entries[row.number - 1].opening)]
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
        return trial_cohort(trial, number), trial.revision
