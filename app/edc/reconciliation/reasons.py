"""Which changes a source can explain by itself. Its reason may be years old, and nobody may be watching."""

from typing import NamedTuple

from app.edc.reconciliation.precedents import Precedents
from app.edc.reconciliation.subject_changes import Placement, corrected_fields
from app.edc.records import SubjectRecord


class Need(NamedTuple):
    """Something in a cohort's change that needs a reason."""

    what: str
    reason: str | None = None
    """From the source, if that is enough."""


def withdraws_a_dlt(before: Placement, after: Placement) -> bool:
    return before.outcome == "dlt" and (after.outcome != "dlt" or after.dose != before.dose)


def need_of_correction(record: SubjectRecord, before: Placement, after: Placement, precedents: Precedents) -> Need:
    if withdraws_a_dlt(before, after):
        return Need(f"withdraws the DLT of {record.id} at {before.dose}")
    if before.outcome != "pending" and after.outcome == "pending":
        return Need(f"turns the final outcome of {record.id} back to pending")
    reasons: dict[str, None] = {}
    for field in corrected_fields(before, after):
        # A subject who moves takes on the new cohort's backfill, unless the source states it.
        if field == "backfill" and record.backfill is None:
            continue
        given = list(filter(None, (record.item_reasons.get(field), record.reason)))
        fresh = [reason for reason in given if precedents.is_new_reason(record.id, reason)]
        if not fresh:
            remark = " (the source's reason is already in the log)" if given else ""
            return Need(f"changes the data of {record.id}{remark}")
        reasons[fresh[0]] = None
    return Need(f"changes the data of {record.id}", "; ".join(reasons) or None)
