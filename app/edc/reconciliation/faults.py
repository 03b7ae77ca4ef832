"""Records that cannot be stored beside each other or beside the trial's subjects, whatever the reason given."""

from collections.abc import Iterator, Mapping, Sequence

from app.core.faults import Fault
from app.core.subjects import subject_key
from app.core.wording import counted
from app.edc.reconciliation.precedents import Precedents
from app.edc.reconciliation.spellings import may_be_respelled, spelling
from app.edc.reconciliation.subject_changes import KnownSubject, record_fault
from app.edc.records import SubjectRecord
from app.trial.history import History

Members = Mapping[int, Sequence[KnownSubject]]


def is_placed(record: SubjectRecord, stored: Mapping[str, KnownSubject]) -> bool:
    return subject_key(record.id) in stored or (record.cohort is not None and record.dose_level is not None)


def record_faults(
    history: History,
    stored: Mapping[str, KnownSubject],
    precedents: Precedents,
    records: Sequence[SubjectRecord],
    missing: Sequence[str],
) -> Iterator[Fault]:
    today = [dose.amount for dose in history.protocol.doses]
    ladders = ([dose.amount for dose in version.protocol.doses] for version in history.versions)
    shifted = any(ladder != today[: len(ladder)] for ladder in ladders)
    spelled = {spelling(known.id): f"the stored subject {known.id}" for known in stored.values()}
    for record in records:
        if shifted and record.dose_level is not None and not record.dose_by_amount:
            detail = "an amendment has shifted the levels, so give the dose as an amount."
            yield record_fault(record, "dose_level", detail)
        if known := stored.get(subject_key(record.id)):
            if record.dlt is None and record.evaluable == "no" and known.placement.outcome == "dlt":
                yield record_fault(record, "evaluable", f"{record.id} had a DLT, and so cannot be not evaluable.")
            continue
        if (earlier := precedents.earlier_id(record)) and subject_key(earlier) in stored:
            detail = f"{record.id} has the SubjectKey of the stored subject {earlier}. To rename it, PUT its cohort."
            yield record_fault(record, "subject", detail)
        elif twin := spelled.get(spelling(record.id)):
            advice = "Write one patient's id in one way. If they are two patients, enter their cohorts as JSON."
            yield record_fault(record, "subject", f"{record.id} looks like {twin}. {advice}")
        elif twin := next((absent for absent in missing if may_be_respelled(absent, record.id)), None):
            advice = "Write the id as stored. If they are two patients, list both."
            yield record_fault(record, "subject", f"{record.id} looks like the stored subject {twin}. {advice}")
        elif not is_placed(record, stored):
            yield record_fault(record, "cohort", f"{record.id} is new to the trial, and needs a cohort and a dose.")
        spelled.setdefault(spelling(record.id), f"{record.id} of the same source")


def disagreements(members: Members) -> Iterator[Fault]:
    for number, group in sorted(members.items()):
        # Judge by a subject whom the source cannot have changed, if there is one.
        model = min(group, key=lambda member: member.record is not None)
        for member in group:
            for field in ("dose", "backfill"):
                own, other = getattr(member.placement, field), getattr(model.placement, field)
                if own != other and member.record is not None:
                    detail = f"{member.id} has {field} {own}, but {model.id} of the same cohort, {number}, has {other}."
                    yield record_fault(member.record, field, detail)


def omissions(history: History, members: Members) -> Iterator[Fault]:
    for number, group in sorted(members.items()):
        if number - 1 > len(history.entries) and number - 1 not in members:
            for record in filter(None, (member.record for member in group)):
                yield record_fault(record, "cohort", f"cohort {number} cannot be stored before cohort {number - 1}.")
        elif number <= len(history.entries) and len(group) < ((old := history.cohort(number)).patients or 0):
            yield Fault(
                ("cohorts", number),
                f"Cohort {number} is stored as {counted(old.tally.evaluable, 'patient')} with "
                f"{counted(old.tally.dlts, 'DLT')}, but the source names only {len(group)}. "
                "List them all, or PUT the cohort to correct its counts.",
            )
