"""What one record does to one subject."""

from dataclasses import dataclass
from typing import Literal

from app.core.doses import Dose
from app.core.faults import Fault
from app.core.fields import Model
from app.core.subjects import Outcome, Subject
from app.edc.records import SubjectRecord
from app.trial.corrections import Progress
from app.trial.history import History

Kind = Literal["added", "resolved", "followed_up", "corrected"]


class Placement(Model):
    cohort: int
    dose: Dose
    backfill: bool
    outcome: Outcome
    follow_up_days: float | None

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
            Placement(
                cohort=number,
                dose=history.protocol.dose(cohort.dose_level),
                backfill=cohort.backfill,
                outcome=subject.outcome,
                follow_up_days=subject.follow_up_days,
            ),
            stored=subject,
        )
        for number, cohort in history.cohorts().items()
        for subject in cohort.subjects or ()
    }


def merged(history: History, known: KnownSubject | None, record: SubjectRecord) -> KnownSubject:
    """What the source does not say stands as it is stored."""
    before = known.placement if known else None
    fields: dict[str, object] = dict(before) if before else {"follow_up_days": None}
    number = record.cohort or (before.cohort if before else 0)
    is_stored = number <= len(history.entries)
    fields |= {
        "cohort": number,
        "backfill": is_stored and history.cohort(number).backfill if record.backfill is None else record.backfill,
        "outcome": _outcome(record, before.outcome if before else None, history.protocol.dlt_window_days),
    }
    if record.dose_level is not None:
        fields["dose"] = history.protocol.dose(record.dose_level)
    if record.follow_up_days is not None:
        fields["follow_up_days"] = record.follow_up_days
    elif before:
        fields["follow_up_days"] = before.progress.days_once(str(fields["outcome"]))
    return KnownSubject(known.id if known else record.id, Placement(**fields), record, known.stored if known else None)


def is_too_early(record: SubjectRecord, before: Outcome | None, window: float | None) -> bool:
    """Inside the window, a "no" that nobody has called evaluable means only "none so far"."""
    days = record.follow_up_days
    # A source that cannot speak of evaluability does not reopen an outcome that is final here.
    is_unconfirmed = record.evaluable == "blank" or (record.evaluable is None and before in (None, "pending"))
    return record.dlt == "no" and is_unconfirmed and days is not None and days < (window or 0)


def _outcome(record: SubjectRecord, before: Outcome | None, window: float | None) -> Outcome:
    if record.dlt == "yes" or (record.dlt is None and before == "dlt"):
        return "dlt"
    if record.evaluable == "no":
        return "not_evaluable"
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
    return fields


def kind_of(before: Placement | None, after: Placement) -> Kind:
    if before is None:
        return "added"
    if corrected_fields(before, after):
        return "corrected"
    return "followed_up" if before.outcome == after.outcome else "resolved"


def record_fault(record: SubjectRecord, field: str, detail: str) -> Fault:
    return Fault(("subjects", record.id, field), f"{record.place[0].upper()}{record.place[1:]}: {detail}")
