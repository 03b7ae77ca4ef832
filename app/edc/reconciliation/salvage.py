"""The DLTs and deaths of a source that cannot be imported whole. One bad record must not hide another's."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from app.core.subjects import subject_key
from app.core.wording import some_of
from app.edc.reconciliation.subject_changes import stored_subjects
from app.edc.records import Listing, Stored, SubjectRecord
from app.trial.history import History


def _has_died(record: SubjectRecord) -> bool:
    return 5 in (record.details.get("worst_grade"), record.details.get("dlt", {}).get("grade"))


def unstored_harm(listing: Listing, stored: Stored) -> str | None:
    """In words."""
    doubted = [(each.kind, each.subject) for each in listing.findings if each.holds and each.subject]
    died = [
        *(each.id for each in listing.records if _has_died(each)),
        *(name for kind, name in doubted if kind == "death"),
    ]
    toxic = [
        *(each.id for each in listing.records if each.dlt == "yes"),
        *(name for kind, name in doubted if kind == "dlt"),
    ]
    known = {name: stored.subjects.get(subject_key(name)) for name in (*died, *toxic)}
    deaths = [name for name in died if not ((each := known[name]) and each.grade == 5)]
    dlts = [name for name in toxic if not ((each := known[name]) and each.outcome == "dlt")]
    if not (deaths or dlts):
        blank = (
            stored.subjects.get(subject_key(each.id))
            for each in listing.records
            if each.dlt == "blank" and each.evaluable != "no"
        )
        reopened = [each.id for each in blank if each and each.outcome == "no_dlt"]
        return (
            f"Also, the file no longer clears {some_of(reopened)}: do not escalate until it is in."
            if reopened
            else None
        )
    harm, names = "a death" if deaths else "a DLT", some_of(list(dict.fromkeys(deaths or dlts)))
    return f"Also, the file reports {harm} that is not stored, for {names}: dose nobody until it is."


def attempts(history: History, records: Sequence[SubjectRecord]) -> Iterator[list[SubjectRecord]]:
    """Sets of records to try in turn, the fullest first. None clears anybody, or alters anything else."""
    stored, dlts, newcomers = stored_subjects(history), [], []
    for record in records:
        known = stored.get(subject_key(record.id))
        if known:
            has_dlt = record.dlt == "yes" and known.placement.outcome != "dlt"
            grade = {"worst_grade": 5} if _has_died(record) and known.placement.as_subject(known.id).grade < 5 else {}
            if has_dlt or grade:
                dlts.append(SubjectRecord(record.id, record.place, dlt="yes" if has_dlt else None, details=grade))
        elif record.dlt == "yes":
            dlts.append(record)
        else:
            # A new cohort can be stored only after the ones before it.
            newcomers.append(replace(record, evaluable="pending"))
    if not dlts:
        return
    if newcomers:
        yield [*dlts, *newcomers]
    yield dlts
    if len(dlts) > 1:
        yield from ([record] for record in dlts)
