"""The one step behind every source: compares the subjects received with those stored."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from app.core.cohorts import Cohort, Outcome, Subject, subject_key
from app.core.corrections import kind_of_change
from app.core.doses import Dose
from app.core.faults import Fault, refuse
from app.core.fields import Model
from app.core.history import History
from app.edc.records import SubjectRecord

_NAMED = "An import named the subjects; the counts are unchanged."


class Placement(Model):
    cohort: int
    dose: Dose
    backfill: bool
    outcome: Outcome
    follow_up_days: float | None


class SubjectChange(Model):
    kind: Literal["added", "resolved", "followed_up", "corrected"]
    subject: str
    before: Placement | None
    after: Placement


@dataclass(frozen=True)
class CohortChange:
    number: int
    cohort: Cohort | None
    """None if all its subjects have moved to other cohorts."""
    needs_reason: bool
    reason: str | None
    """From the source itself."""


@dataclass(frozen=True)
class Reconciliation:
    cohorts: list[CohortChange]
    """By number, so stored cohorts come before new ones."""
    subjects: list[SubjectChange]
    missing: list[str]
    """Stored subjects of whom the source says nothing. They stay as they are."""


@dataclass(frozen=True)
class _Known:
    id: str
    placement: Placement
    record: SubjectRecord | None = None


def reconcile(history: History, records: Sequence[SubjectRecord]) -> Reconciliation:
    """Raises InvalidInput with every fault."""
    stored = {
        subject.key: _Known(subject.id, _placement(history, number, cohort, subject))
        for number, cohort in history.cohorts().items()
        for subject in cohort.subjects or ()
    }
    received = {subject_key(record.id): record for record in records}
    missing = [known.id for key, known in stored.items() if key not in received]
    refuse(_record_faults(history, stored, received, missing))

    merged = stored | {key: _merged(history, stored.get(key), record) for key, record in received.items()}
    members: dict[int, list[_Known]] = defaultdict(list)
    for known in merged.values():
        members[known.placement.cohort].append(known)
    refuse(_cohort_faults(history, members))

    subjects = [
        SubjectChange(kind=_kind(before, known.placement), subject=known.id, before=before, after=known.placement)
        for key, known in merged.items()
        if (before := stored[key].placement if key in stored else None) != known.placement
    ]
    reasons: dict[int, list[str | None]] = defaultdict(list)
    for change in subjects:
        for placement in filter(None, (change.before, change.after)):
            own = reasons[placement.cohort]
            if change.kind == "corrected":
                own.append(received[subject_key(change.subject)].reason)
    cohorts = [_cohort_change(history, number, members[number], reasons[number]) for number in sorted(reasons)]
    return Reconciliation(cohorts, sorted(subjects, key=lambda change: (change.after.cohort, change.subject)), missing)


def _placement(history: History, number: int, cohort: Cohort, subject: Subject) -> Placement:
    dose, days = history.protocol.dose(cohort.dose_level), subject.follow_up_days
    return Placement(cohort=number, dose=dose, backfill=cohort.backfill, outcome=subject.outcome, follow_up_days=days)


def _outcome(record: SubjectRecord, before: Outcome | None) -> Outcome:
    if record.dlt == "yes":
        return "dlt"
    if record.evaluable == "no":
        return "not_evaluable"
    if before == "not_evaluable" and record.evaluable is None:
        return before
    if record.dlt is None:
        # Nothing was stored about the DLT of a patient who was not evaluable.
        return "pending" if before in (None, "not_evaluable") else before
    return "no_dlt" if record.dlt == "no" else "pending"


def _merged(history: History, known: _Known | None, record: SubjectRecord) -> _Known:
    """What the source does not say stands as it is stored."""
    before = known.placement if known else None
    fields: dict[str, object] = dict(before) if before else {"follow_up_days": None}
    number = record.cohort or (before.cohort if before else 0)
    is_stored = number <= len(history.entries)
    fields |= {
        "cohort": number,
        "backfill": is_stored and history.cohort(number).backfill if record.backfill is None else record.backfill,
        "outcome": _outcome(record, before.outcome if before else None),
    }
    if record.dose_level is not None:
        fields["dose"] = history.protocol.dose(record.dose_level)
    if record.follow_up_days is not None:
        fields["follow_up_days"] = record.follow_up_days
    return _Known(known.id if known else record.id, Placement(**fields), record)


def _kind(before: Placement | None, after: Placement) -> Literal["added", "resolved", "followed_up", "corrected"]:
    if before is None:
        return "added"
    if (before.cohort, before.dose, before.backfill) != (after.cohort, after.dose, after.backfill):
        return "corrected"
    if before.outcome != after.outcome:
        return "resolved" if before.outcome == "pending" else "corrected"
    shortened = after.outcome == "pending" and (after.follow_up_days or 0) < (before.follow_up_days or 0)
    return "corrected" if shortened else "followed_up"


def _cohort_change(history: History, number: int, members: list[_Known], reasons: list[str | None]) -> CohortChange:
    cohort = None
    if members:
        first = members[0].placement
        subjects = (
            Subject(id=m.id, outcome=m.placement.outcome, follow_up_days=m.placement.follow_up_days) for m in members
        )
        level = history.protocol.level_of(first.dose)
        cohort = Cohort(dose_level=level, backfill=first.backfill, subjects=tuple(subjects)).outcomes()
    if number > len(history.entries):
        return CohortChange(number, cohort, needs_reason=False, reason=None)
    old, voided = history.cohort(number), history.entries[number - 1].voided
    if cohort is not None and old.subjects is None and not voided and _same_counts(old, cohort):
        return CohortChange(number, cohort, needs_reason=True, reason=_NAMED)
    needs_reason = cohort is None or voided or bool(reasons) or kind_of_change(old, cohort) == "correction"
    explained = reasons and all(reasons) and old.subjects is not None and not voided
    return CohortChange(
        number, cohort, needs_reason, "; ".join(map(str, dict.fromkeys(reasons))) if explained else None
    )


def _same_counts(old: Cohort, new: Cohort) -> bool:
    def counts(cohort: Cohort) -> tuple[object, ...]:
        return cohort.dose_level, cohort.backfill, cohort.tally.evaluable, cohort.tally.dlts, cohort.tally.pending

    return counts(old) == counts(new)


def _fault(record: SubjectRecord, field: str, detail: str) -> Fault:
    return Fault(("subjects", record.id, field), f"{record.place[0].upper()}{record.place[1:]}: {detail}")


def _without_zeros(subject_id: str) -> str:
    return subject_key(subject_id).lstrip("0")


def _record_faults(
    history: History, stored: dict[str, _Known], received: dict[str, SubjectRecord], missing: list[str]
) -> Iterator[Fault]:
    today = [dose.amount for dose in history.protocol.doses]
    ladders = ([dose.amount for dose in version.protocol.doses] for version in history.versions)
    shifted = any(ladder != today[: len(ladder)] for ladder in ladders)
    absent = {_without_zeros(subject_id): subject_id for subject_id in missing}
    for key, record in received.items():
        if shifted and record.dose_level is not None and not record.dose_by_amount:
            yield _fault(record, "dose_level", "an amendment has shifted the levels, so give the dose as an amount.")
        if key in stored:
            if record.dlt is None and record.evaluable == "no" and stored[key].placement.outcome == "dlt":
                yield _fault(record, "evaluable", f"{record.id} had a DLT, and so cannot be not evaluable.")
        elif record.cohort is None or record.dose_level is None:
            yield _fault(record, "cohort", f"{record.id} is new to the trial, and needs a cohort and a dose.")
        elif (twin := absent.get(_without_zeros(record.id))) is not None:
            # A spreadsheet drops leading zeros, and the same patient would then count twice.
            yield _fault(
                record, "subject", f"{record.id} looks like the stored subject {twin}. Write the id as stored."
            )


def _cohort_faults(history: History, members: dict[int, list[_Known]]) -> Iterator[Fault]:
    for number, group in sorted(members.items()):
        if number - 1 > len(history.entries) and number - 1 not in members:
            for record in filter(None, (member.record for member in group)):
                yield _fault(record, "cohort", f"cohort {number} cannot be stored before cohort {number - 1}.")
        # Judge by a subject whom the source cannot have changed, if there is one.
        model = min(group, key=lambda member: member.record is not None)
        for member in group:
            for field in ("dose", "backfill"):
                own, other = getattr(member.placement, field), getattr(model.placement, field)
                if own != other and member.record is not None:
                    detail = f"{member.id} has {field} {own}, but {model.id} of the same cohort, {number}, has {other}."
                    yield _fault(member.record, field, detail)
