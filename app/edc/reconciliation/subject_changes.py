"""What one record does to one subject."""

from dataclasses import dataclass
from typing import Any, Literal

from app.core.dates import Date
from app.core.doses import Dose
from app.core.faults import Fault, InvalidInput, parse
from app.core.fields import Model
from app.core.subjects import ClinicalFields, Outcome, Subject
from app.edc.records import SubjectRecord
from app.trial.corrections import Progress, carried_over, takes_back
from app.trial.history import History

Kind = Literal["added", "resolved", "followed_up", "corrected"]


class Placement(ClinicalFields):
    cohort: int
    dose: Dose
    backfill: bool
    outcome: Outcome
    follow_up_days: float | None

    @classmethod
    def of(cls, subject: Subject, cohort: int, dose: Dose, *, backfill: bool) -> "Placement":
        clinical = {name: value for name, value in subject if name != "id"}
        return cls.model_construct(cohort=cohort, dose=dose, backfill=backfill, **clinical)

    def as_subject(self, subject_id: str) -> Subject:
        return Subject.model_construct(
            id=subject_id, **{name: getattr(self, name) for name in Subject.model_fields if name != "id"}
        )

    @property
    def progress(self) -> Progress:
        return Progress(self.outcome, self.follow_up_days)


class SubjectChange(Model):
    kind: Kind
    subject: str
    before: Placement | None
    after: Placement


@dataclass(frozen=True)
class KnownSubject:
    id: str
    placement: Placement
    record: SubjectRecord | None = None
    stored: Subject | None = None


def stored_subjects(history: History) -> dict[str, KnownSubject]:
    """By key."""
    return {
        subject.key: KnownSubject(
            subject.id,
            Placement.of(subject, number, history.protocol.dose(cohort.dose_level), backfill=cohort.backfill),
            stored=subject,
        )
        for number, cohort in history.cohorts().items()
        for subject in cohort.subjects or ()
    }


def merged(history: History, known: KnownSubject | None, record: SubjectRecord) -> KnownSubject:
    """What the source does not say stands as it is stored. Raises InvalidInput if its dates do not fit together."""
    before, stored = (known.placement, known.stored) if known else (None, None)
    number = record.cohort or (before.cohort if before else 0)
    is_stored = 0 < number <= len(history.entries)
    backfill = is_stored and history.cohort(number).backfill if record.backfill is None else record.backfill
    dose = history.protocol.dose(record.dose_level) if record.dose_level else before.dose if before else None
    assert dose is not None
    was = before.outcome if before else None
    # Dates that take follow-up back also take back the "no DLT" that rested on it.
    is_cut_short = "assessed_on" in record.details and (record.days or 0) < ((before and before.follow_up_days) or 0)
    outcome = _outcome(record, None if was == "no_dlt" and is_cut_short else was, history.protocol.dlt_window_days)
    given = {"id": known.id if known else record.id, "outcome": outcome, **_details(record, outcome, stored)}
    if record.follow_up_days is not None:
        given["follow_up_days"] = record.follow_up_days
    elif before and "assessed_on" not in given and not before.assessed_on:
        given["follow_up_days"] = before.progress.days_once(outcome)
    try:
        subject = parse(Subject, carried_over(stored, given) if stored else given)
    except InvalidInput as error:
        raise InvalidInput(*(record_fault(record, str(each.path[0]), each.detail) for each in error.faults)) from None
    return KnownSubject(subject.id, Placement.of(subject, number, dose, backfill=backfill), record, stored)


def _details(record: SubjectRecord, outcome: Outcome, stored: Subject | None) -> dict[str, Any]:
    unwanted = {"dlt": outcome != "dlt", "not_evaluable_reason": outcome != "not_evaluable"}
    # Days that the source states go before those of its dates, and a later cut-off is no news of a final outcome.
    is_final_already = stored is not None and stored.outcome == outcome != "pending" and stored.assessed_on is not None
    is_past = record.details.get("assessed_on", Date.max) >= ((stored and stored.assessed_on) or Date.max)
    is_same_start = stored is not None and record.details.get("dosed_on", stored.dosed_on) == stored.dosed_on
    unwanted["assessed_on"] = record.follow_up_days is not None or (is_final_already and is_past and is_same_start)
    stored_grade = (stored and stored.worst_grade) or 0
    unwanted["worst_grade"] = record.grade_is_a_minimum and record.details.get("worst_grade", 0) < stored_grade
    details = {name: value for name, value in record.details.items() if not unwanted.get(name)}
    if "dlt" in details and stored and stored.dlt:
        details["dlt"] = dict(stored.dlt) | {name: value for name, value in details["dlt"].items() if value is not None}
    return details


def is_too_early(record: SubjectRecord, before: Outcome | None, window: float | None) -> bool:
    """Inside the window, a "no" that nobody has called evaluable means only "none so far"."""
    days = record.days
    # A source that cannot speak of evaluability does not reopen an outcome that is final here.
    is_unconfirmed = record.evaluable == "blank" or (record.evaluable is None and before in (None, "pending"))
    if record.needs_proof and record.evaluable != "yes" and before != "no_dlt" and not (window and days):
        return True
    if days is None and record.from_event_log and not record.no_is_final and before != "no_dlt":
        days = 0
    return record.dlt == "no" and is_unconfirmed and days is not None and days < (window or 0)


def _outcome(record: SubjectRecord, before: Outcome | None, window: float | None) -> Outcome:
    if record.dlt == "yes" or (record.dlt is None and before == "dlt"):
        return "dlt"
    if record.evaluable == "no":
        return "not_evaluable"
    if before == "not_evaluable" and record.evaluable is None and (record.needs_proof or record.from_event_log):
        return before
    if record.evaluable == "pending" or is_too_early(record, before, window):
        return "pending"
    if before == "not_evaluable" and record.evaluable is None:
        return before
    if record.dlt is None:
        # Nothing was stored about the DLT of a patient who was not evaluable.
        return "pending" if before in (None, "not_evaluable") else before
    return "no_dlt" if record.dlt == "no" else "pending"


def corrected_fields(before: Placement, after: Placement) -> list[str]:
    """The source's fields whose change alters something final."""
    fields = [field for field in ("cohort", "dose", "backfill") if getattr(before, field) != getattr(after, field)]
    undone = before.progress.undone_by(after.progress)
    if undone == "outcome":
        is_about_evaluability = after.outcome != "dlt" and "not_evaluable" in (before.outcome, after.outcome)
        fields.append("evaluable" if is_about_evaluability else "dlt")
    elif undone:
        fields.append(undone)
    elif takes_back(before.as_subject(""), after.as_subject("")):
        fields += _corrected_details(before.as_subject(""), after.as_subject(""))
    return fields


def _corrected_details(old: Subject, new: Subject) -> list[str]:
    """An ODM item's own reason can explain a change of response or of grade."""
    own = {name: getattr(old, name) for name in ("response", "worst_grade")}
    fields = [name for name in own if takes_back(old, old.model_copy(update={name: getattr(new, name)}))]
    return fields + ["details"] * takes_back(old, new.model_copy(update=own))


def kind_of(before: Placement | None, after: Placement) -> Kind:
    if before is None:
        return "added"
    if corrected_fields(before, after):
        return "corrected"
    return "followed_up" if before.outcome == after.outcome else "resolved"


def record_fault(record: SubjectRecord, field: str, detail: str) -> Fault:
    return Fault(("subjects", record.id, field), f"{record.place[0].upper()}{record.place[1:]}: {detail}")
