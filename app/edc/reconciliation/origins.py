"""Which ODM items gave each DLT and dose, so that a file of changes withdraws nothing that it does not mention."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from app.core.dates import Date, date_of_day
from app.core.subjects import subject_key
from app.edc.reconciliation.subject_changes import KnownSubject
from app.edc.records import Finding, Listing, SubjectRecord
from app.trial.doubts import fingerprint
from app.trial.history import History

Origins = dict[str, Any]
"""The addresses of a patient's DLTs and of their events that are not judged yet, and that of their dose."""


def with_unmentioned_items(
    history: History, stored: Mapping[str, KnownSubject], known: Mapping[str, Origins], listing: Listing, window: float
) -> tuple[Listing, dict[str, Origins]]:
    """With the origins that it changes, by subject."""
    records, changed, findings, warnings = [], {}, list(listing.findings), list(listing.warnings)
    for given in listing.records:
        key, record = subject_key(given.id), given
        before = known.get(key, {}) if listing.changes_only and key in stored else {}
        others = {name: _unmentioned(before.get(name, ()), given) for name in ("dlt", "open")}
        if listing.changes_only and key in stored:
            subject = stored[key]
            is_untraced = listing.has_event_log and not before.get("dlt") and subject.placement.outcome == "dlt"
            if is_untraced and given.dlt in ("no", "blank"):
                warnings.append(
                    f"The DLT of {given.id} stands, as it may be on another event. A snapshot can withdraw it."
                )
            record = _beside_other_events(
                given, subject, has_dlt=is_untraced or bool(others["dlt"]), is_open=bool(others["open"])
            )
            if (
                before.get("dose") not in (None, given.dose_address)
                and given.dose_address
                and _is_later(given, subject)
            ):
                findings += _another_dose(history, given, subject, window)
                details = {name: value for name, value in record.details.items() if name != "dosed_on"}
                record = replace(record, dose_level=None, details=details, dose_address="")
            if subject.placement.dosed_on and "assessed_on" in record.details:
                record = replace(record, details={"dosed_on": subject.placement.dosed_on, **record.details})
        answers = given.dlt_answers
        now = {
            "dlt": sorted([*others["dlt"], *(at for at in answers if answers[at] == "yes")]),
            "open": sorted([*others["open"], *(at for at in answers if answers[at] == "blank" == given.dlt)]),
            "dose": record.dose_address or before.get("dose"),
        }
        if listing.format == "odm" and (now := {name: value for name, value in now.items() if value}) != known.get(
            key, {}
        ):
            changed[given.id] = now
        records.append(record)
    return replace(listing, records=tuple(records), findings=tuple(findings), warnings=tuple(warnings)), changed


def _unmentioned(addresses: list[str], record: SubjectRecord) -> list[str]:
    return [each for each in addresses if not each.startswith(tuple(record.dlt_answers))]


def _beside_other_events(record: SubjectRecord, stored: KnownSubject, *, has_dlt: bool, is_open: bool) -> SubjectRecord:
    outcome, details = stored.placement.outcome, dict(record.details)
    if outcome == "dlt" and has_dlt:
        # Of several DLTs, the gravest is described.
        stored_grade = (stored.placement.dlt and stored.placement.dlt.grade) or 0
        if (details.get("dlt", {}).get("grade") or 0) <= stored_grade:
            details.pop("dlt", None)
        return replace(record, dlt=None, details=details)
    return replace(record, dlt="blank") if outcome == "pending" and is_open and record.dlt == "no" else record


def _is_later(record: SubjectRecord, stored: KnownSubject) -> bool:
    return bool(record.details.get("dosed_on", Date.max) >= (stored.placement.dosed_on or Date.min))


def _another_dose(history: History, record: SubjectRecord, stored: KnownSubject, window: float) -> list[Finding]:
    started, given_on = stored.placement.dosed_on, record.details.get("dosed_on")
    is_same = record.dose_level == history.protocol.level_of(stored.placement.dose)
    if is_same or (started and given_on and given_on > date_of_day(started, window)):
        return []
    words = "may have had another dose inside the DLT window than the one that is stored."
    return [Finding("another_dose", words, stored.id, True, (), fingerprint(stored.id, record.dose_level, given_on))]
