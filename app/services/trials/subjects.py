"""Enrolling, updating and removing one patient. Each is stored as a change to a cohort."""

from collections.abc import Iterator
from typing import Any

from app.audit.documents import TrialDecision
from app.core.cohorts import Cohort, CohortNumber, Roster
from app.core.faults import Fault, invalid, parse, refuse
from app.core.fields import Amount, Level, Name, Reason, Switch
from app.core.limits import MAX_COHORTS
from app.core.rules import rules_for
from app.core.subjects import ClinicalFields, Outcome, Subject
from app.core.wording import OUTCOME_WORDS
from app.db.columns import today
from app.db.database import Database
from app.services import checked_changes
from app.services.access import Caller, Permission
from app.services.errors import conflict
from app.services.journal import change_trial
from app.services.retries import PLAINLY, Request, Terms, Written
from app.services.trial_change import TrialChange
from app.services.trials.corrections import Voiding
from app.services.trials.roster import no_such_subject
from app.trial.corrections import carried_over
from app.trial.happenings import Happening
from app.trial.placement import can_only_be_backfill, cohort_to_join, find_subject
from app.trial.records import InForce
from app.trial.windows import cleared_too_early, future_dates


class SubjectReport(ClinicalFields):
    """A new patient needs only a dose. For a known one, a field that is left out stays, and null clears it."""

    id: Name | None = None
    """To mend the id in the path, with a reason."""
    dose_level: Level | None = None
    """On today's ladder. Give this, `dose_amount` or both."""
    dose_amount: Amount | None = None
    outcome: Outcome = "pending"
    backfill: Switch | None = None
    """Default: no, but for a lower dose on a day when a design that backfills was assessing an escalation cohort."""
    cohort: CohortNumber | None = None
    """Without it, a new patient joins the open cohort at their dose, or else starts one."""
    reason: Reason | None = None
    """Needed to alter anything that was recorded. Not to fill in a blank, or to resolve a pending patient."""


def put_subject(
    database: Database,
    caller: Caller,
    trial_id: str,
    subject_id: str,
    report: SubjectReport,
    terms: Terms = PLAINLY,
    *,
    must_be_new: bool = False,
) -> Written[TrialDecision]:
    caller.require(Permission.REPORT, trial_id)

    def apply(trial: TrialChange) -> Written[TrialDecision]:
        found = find_subject(trial.ledger.history, subject_id)
        if found is None and report.id and request.was_sent_before(trial.connection):
            found = find_subject(trial.history, report.id)  # A repeat of the request that mended the id.
        number, stored = found or (None, None)
        if stored and must_be_new:
            raise invalid("id", f"{stored.id} is already in the trial, in cohort {number}.")
        subject = _as_reported(trial, _id_from_now_on(trial, subject_id, stored, report), stored, report)
        old = trial.history.cohort(number) if number else None
        alone = _alone(trial, subject, old, report)
        if number is None or old is None:
            trial.require_unchanged()
            return trial.conclude(_enrol(trial, alone, report))
        stays = (alone.dose_level, alone.backfill) == (old.dose_level, old.backfill) and report.cohort in (None, number)
        is_as_stored = stays and stored is not None and dict(subject) == dict(stored)
        # One patient's amount says nothing of the others', which a PUT of the cohort confirms.
        is_in_doubt = old.tally.treated == 1 and number in trial.unsigned_decision.open_warnings.unconfirmed_cohorts
        if is_as_stored and not (is_in_doubt and report.dose_amount):
            return trial.unchanged()
        trial.require_unchanged()
        if is_as_stored:
            return trial.conclude(trial.ledger.confirm_dose(number))
        if not stays:
            if stored and subject.id != stored.id:
                raise invalid("id", "Change the id and the dose one after the other.")
            return trial.conclude(*_move(trial, number, alone, report))
        updated = old.with_subjects(subject if each is stored else each for each in old.subjects or ())
        return trial.conclude(checked_changes.revise(trial, number, updated, report.reason))

    content = subject_id, report.model_dump(exclude_unset=True), sorted(report.model_fields_set)
    request = Request(caller.actor, trial_id, "subject", content, TrialDecision, terms, can_undo=True)
    return change_trial(database, request, apply)


def _id_from_now_on(trial: TrialChange, subject_id: str, stored: Subject | None, report: SubjectReport) -> str:
    if report.id in (None, subject_id):
        return stored.id if stored else subject_id
    assert report.id is not None
    if stored is None:
        raise invalid("id", "This mends the id of a known patient, and the one in the path is not known.")
    if (taken := find_subject(trial.history, report.id)) and taken[1] is not stored:
        raise invalid("id", f"Subject {taken[1].id} is already in cohort {taken[0]}.")
    return report.id


def _as_reported(trial: TrialChange, subject_id: str, stored: Subject | None, report: SubjectReport) -> Subject:
    given: dict[str, Any] = {
        name: getattr(report, name) for name in report.model_fields_set & set(ClinicalFields.model_fields)
    }
    given |= {"id": subject_id, "outcome": report.outcome}
    if stored and stored.outcome != "pending" and "outcome" not in report.model_fields_set:
        detail = (
            f"{stored.id} is recorded as {OUTCOME_WORDS[stored.outcome]}. Give the outcome, to keep or change that."
        )
        raise invalid("outcome", detail)
    if stored:
        given = carried_over(stored, given)
        if report.outcome == stored.outcome and not (stored.assessed_on or given.get("assessed_on")):
            given.setdefault("follow_up_days", stored.follow_up_days)
    subject = parse(Subject, given)
    if subject.assessed_on and not subject.dosed_on:
        raise invalid("dosed_on", "This is needed with assessed_on, to work out the days of follow-up.")
    window = trial.protocol.dlt_window_days
    refuse(future_dates(subject, today()))
    refuse(cleared_too_early(stored, subject, window, today()))
    is_undated = subject.outcome == "pending" and subject.follow_up_days is None and subject.dosed_on is None
    if is_undated and trial.history.can_be_run and rules_for(trial.protocol).design.time_to_event:
        return subject.model_copy(update={"follow_up_days": 0.0})
    return subject


def _alone(trial: TrialChange, subject: Subject, old: Cohort | None, report: SubjectReport) -> Cohort:
    """The patient as a cohort of one."""
    level = trial.protocol.level_named(report.dose_level, report.dose_amount) or (old and old.dose_level)
    if not level:
        raise invalid("dose_level", "This field is required, unless dose_amount is given.")
    if old and level != old.dose_level and report.dose_amount is None and trial.history.version:
        detail = f"{subject.id} is stored at {trial.protocol.dose(old.dose_level)}, and the ladder may have shifted."
        raise invalid("dose_level", f"{detail} To change the dose, give dose_amount.")
    backfill = report.backfill
    if backfill is None:
        backfill = old.backfill if old else report.cohort is None and _is_backfill(trial, level, subject)
    cohort = Cohort(dose_level=level, backfill=backfill, subjects=(subject,))
    if old is None:
        refuse(
            Fault(fault.path[:1] * (fault.path[0] == "dose_level"), fault.detail)
            for fault in Roster(trial.history.cohorts()).faults(cohort, trial.protocol)
        )
    return cohort


def _followed(trial: TrialChange) -> InForce:
    return trial.ledger.but_for_the_restore().in_force if trial.in_force.basis == "restore" else trial.in_force


def _is_backfill(trial: TrialChange, level: int, subject: Subject) -> bool:
    if not (trial.unsigned_decision.plans_backfill and trial.history.can_be_run):
        return False
    is_ruled = (followed := _followed(trial)).basis == "override" and followed.dose_level == level
    return not is_ruled and can_only_be_backfill(trial.history, level, subject.dosed_on)


def _place_of(trial: TrialChange, alone: Cohort, report: SubjectReport) -> int | None:
    """The cohort that they join. None for a new one."""
    history, number = trial.history, report.cohort
    following = len(history.entries) + 1
    if number is None:
        return cohort_to_join(history, alone, checked_changes.closing_dlts(trial))
    if number > following:
        raise conflict("cohort_gap", "cohort", f"The next cohort is number {following}, not {number}.")
    if number == following:
        return None
    cohort = history.cohorts().get(number)
    if cohort is None or cohort.subjects is None:
        state = "is void" if cohort is None else "is stored as counts, which may include this patient"
        raise invalid("cohort", f"Cohort {number} {state}. Correct that cohort as a whole.")
    if cohort.dose_level != alone.dose_level or report.backfill not in (None, cohort.backfill):
        kind = "backfill" if cohort.backfill else "a main cohort"
        raise invalid("cohort", f"Cohort {number} is {kind} at {trial.protocol.dose(cohort.dose_level)}.")
    return number


def _enrol(trial: TrialChange, alone: Cohort, report: SubjectReport) -> Happening:
    if (number := _place_of(trial, alone, report)) is not None:
        cohort = trial.history.cohort(number)
        joined = cohort.with_subjects([*(cohort.subjects or ()), *(alone.subjects or ())])
        return checked_changes.revise(trial, number, joined, report.reason, by_level_alone=report.dose_amount is None)
    if len(trial.history.entries) >= MAX_COHORTS:
        raise invalid("cohort", f"A trial holds at most {MAX_COHORTS} cohorts.")
    return checked_changes.report(trial, alone, by_level_alone=report.dose_amount is None, stays_open=True)


def _move(trial: TrialChange, number: int, alone: Cohort, report: SubjectReport) -> Iterator[Happening]:
    """To another dose or cohort."""
    if report.reason is None:
        raise invalid("reason", "A reason is needed to change a patient's dose or cohort.")
    old, history = trial.history.cohort(number), trial.history
    if old.tally.treated == 1 and report.cohort in (None, number):
        home = cohort_to_join(history, alone, checked_changes.closing_dlts(trial), without=number)
        if home is None or report.cohort:
            # In its place, so that it is judged against what was in force at its time.
            yield checked_changes.revise(trial, number, alone, report.reason)
            return
    assert alone.subjects is not None
    yield _take_out(trial, number, alone.subjects[0], report.reason)
    yield _enrol(trial, alone, report)


def _take_out(trial: TrialChange, number: int, subject: Subject, reason: str) -> Happening:
    cohort = trial.history.cohort(number)
    others = [each for each in cohort.subjects or () if each.key != subject.key]
    return (
        trial.ledger.revise(number, cohort.with_subjects(others), reason)
        if others
        else trial.ledger.void(number, reason)
    )


def remove_subject(
    database: Database, caller: Caller, trial_id: str, subject_id: str, voiding: Voiding, terms: Terms = PLAINLY
) -> Written[TrialDecision]:
    """For a patient who was entered in error."""
    caller.require(Permission.REPORT, trial_id)

    def apply(trial: TrialChange) -> Written[TrialDecision]:
        if (found := find_subject(trial.ledger.history, subject_id)) is None:
            if request.was_sent_before(trial.connection):
                return trial.unchanged()
            raise no_such_subject()
        trial.require_unchanged()
        return trial.conclude(_take_out(trial, *found, voiding.reason))

    request = Request(caller.actor, trial_id, "removal", (subject_id, voiding), TrialDecision, terms, can_undo=True)
    return change_trial(database, request, apply)
