"""The DLTs of a source that cannot be imported whole. One bad record must not hide another's."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from app.core.subjects import subject_key
from app.edc.reconciliation.subject_changes import stored_subjects
from app.edc.records import SubjectRecord
from app.trial.history import History


def attempts(history: History, records: Sequence[SubjectRecord]) -> Iterator[list[SubjectRecord]]:
    """Sets of records to try in turn, the fullest first. None clears anybody, or alters anything but an outcome."""
    stored, dlts, newcomers = stored_subjects(history), [], []
    for record in records:
        known = stored.get(subject_key(record.id))
        if known and record.dlt == "yes" and known.placement.outcome != "dlt":
            dlts.append(SubjectRecord(record.id, record.place, dlt="yes"))
        elif not known and record.dlt == "yes":
            dlts.append(record)
        elif not known:
            # A new cohort can be stored only after the ones before it.
            newcomers.append(replace(record, evaluable="pending"))
    if not dlts:
        return
    if newcomers:
        yield [*dlts, *newcomers]
    yield dlts
    if len(dlts) > 1:
        yield from ([record] for record in dlts)
