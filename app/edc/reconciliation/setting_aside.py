"""Sets aside the records that must not be applied, and completes those that can be."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from app.core.dates import Date, date_of_day, study_day
from app.core.rules import rules_for
from app.core.subjects import Outcome, subject_key
from app.core.wording import listed, number, some_of
from app.edc.reconciliation.precedents import Precedents
from app.edc.reconciliation.subject_changes import KnownSubject, is_too_early
from app.edc.records import Listing, SubjectRecord, UnclearDates
from app.trial.history import History
from app.trial.windows import runs_ahead


def set_aside(
    history: History, stored: Mapping[str, KnownSubject], precedents: Precedents, records: Sequence[SubjectRecord]
) -> tuple[list[SubjectRecord], list[str], list[str]]:
    """The records to apply, with warnings and remarks about the others."""
    void = {cohort for cohort, entry in enumerate(history.entries, 1) if entry.voided}
    kept, removed, warnings = [], [], []
    for record in records:
        if known := stored.get(subject_key(record.id)):
            if record.cohort in void:
                # The patient still counts elsewhere, so a DLT must not be lost with the cohort.
                warnings.append(
                    f"{record.id} stays in cohort {known.placement.cohort}, because cohort {record.cohort} is void. "
                    "To restore a cohort, PUT it."
                )
                record = replace(record, cohort=None, dose_level=None, backfill=None)
            elif record.half_entered:
                warnings.append(f"{record.id} lacks a cohort or a dose in REDCap. The stored one stands.")
            kept.append(record)
        elif record.cohort in void or _was_removed(record, precedents):
            removed.append(record.id + (" (with a DLT)" if record.dlt == "yes" else ""))
        else:
            kept.append(record)
    if removed:
        warnings.append(
            f"Left out, because they were removed here or their cohort is void: {listed(removed)}. "
            "To restore them, PUT their cohort."
        )

    def before(record: SubjectRecord) -> Outcome | None:
        known = stored.get(subject_key(record.id))
        return known.placement.outcome if known else None

    window = history.protocol.dlt_window_days
    early, remarks = [record for record in kept if window and is_too_early(record, before(record), window)], list[str]()
    # To be inside the window is routine. To have no follow-up at all is not.
    for told, has_days in ((warnings, False), (remarks, True)):
        if names := [record.id for record in early if (record.days is not None) == has_days]:
            told.append(f"Pending until marked evaluable or followed for {number(window or 0)} days: {some_of(names)}.")
    completed = (
        _completed(history, record, kept, warnings)
        if record.half_entered and subject_key(record.id) not in stored
        else record
        for record in kept
    )
    return list(filter(None, completed)), warnings, remarks


def in_line_with_stored_dates(history: History, listing: Listing, today: Date) -> Listing:
    listing = _held_until_the_window_ends(history, _without_impossible_days(history, listing, today), today)
    return _held_for_want_of_a_date(history, listing, today)


def _without_impossible_days(history: History, listing: Listing, today: Date) -> Listing:
    """Days that have not yet passed since a stored dose, or that end before a final outcome's stored assessment."""
    stored = {each.key: each for cohort in history.cohorts().values() for each in cohort.subjects or ()}

    def is_impossible(record: SubjectRecord) -> bool:
        known, days = stored.get(subject_key(record.id)), record.follow_up_days
        if known is None or days is None:
            return False
        is_settled = known.outcome != "pending" and known.assessed_on is not None
        return runs_ahead(known, days, today) or (is_settled and days < (known.follow_up_days or 0))

    if not (names := [each.id for each in listing.records if is_impossible(each)]):
        return listing
    records = tuple(replace(each, follow_up_days=None) if each.id in names else each for each in listing.records)
    warning = f"The days of follow-up do not fit the stored dates, and were not read for {listed(names)}."
    return replace(listing, records=records, warnings=(*listing.warnings, warning))


def _held_until_the_window_ends(history: History, listing: Listing, today: Date) -> Listing:
    """A source's "no" means "none so far" for a pending patient whose date of dosing shows them still in the window."""
    window = history.protocol.dlt_window_days
    everyone = (each for cohort in history.cohorts().values() for each in cohort.subjects or ())
    stored = {each.key: each for each in everyone}

    def is_in_window(record: SubjectRecord) -> bool:
        known = stored.get(subject_key(record.id))
        dosed_on = record.details.get("dosed_on") or (known and known.dosed_on)
        is_open = known is None or known.outcome == "pending"
        return bool(
            window
            and is_open
            and dosed_on
            and not is_too_early(record, None, window)
            and "assessed_on" not in record.details
            and date_of_day(dosed_on, window) > today
        )

    early = [
        each.id
        for each in listing.records
        if each.dlt == "no" and each.evaluable not in ("no", "pending") and is_in_window(each)
    ]
    if not early:
        return listing
    records = tuple(replace(each, evaluable="pending") if each.id in early else each for each in listing.records)
    remark = f"Pending, because by their dates of dosing their windows have not ended: {listed(early)}."
    return replace(listing, records=records, remarks=(*listing.remarks, remark))


def _held_for_want_of_a_date(history: History, listing: Listing, today: Date) -> Listing:
    """A date that cannot be read clears nobody, unless the window is complete whichever day it means."""
    window = history.protocol.dlt_window_days
    stored = {each.key: each for cohort in history.cohorts().values() for each in cohort.subjects or ()}

    def may_be_in_window(record: SubjectRecord) -> bool:
        known, dates = stored.get(subject_key(record.id)), record.unclear_dates
        if dates is None and known and known.dosed_on and "assessed_on" in record.details:
            dates = UnclearDates(None, record.details["assessed_on"])  # The source may lack the stored date of dosing.
        if not window or dates is None or record.days is not None or (known and known.outcome != "pending"):
            return False
        dosed_by = min(filter(None, (dates.dosed_by, known.dosed_on if known else None)), default=Date.max)
        return study_day(dosed_by, min(dates.assessed_from or today, today)) < window

    held = [
        each.id
        for each in listing.records
        if each.dlt == "no" and each.evaluable in (None, "blank") and may_be_in_window(each)
    ]
    if not held:
        return listing
    records = tuple(replace(each, evaluable="pending") if each.id in held else each for each in listing.records)
    warning = (
        f"Pending, because a date is not known or cannot be read, and the window may not have ended: {some_of(held)}. "
        "Give the whole date, or mark them as evaluable."
    )
    return replace(listing, records=records, warnings=(*listing.warnings, warning))


def _was_removed(record: SubjectRecord, precedents: Precedents) -> bool:
    cohorts = precedents.removed_from(record)
    return bool(cohorts) and record.cohort in (None, *cohorts)


def _completed(
    history: History, record: SubjectRecord, records: Sequence[SubjectRecord], warnings: list[str]
) -> SubjectRecord | None:
    mate = _cohort_mate(history, record, records)
    if mate is None or mate.dose_level is None:
        warnings.append(f"Skipped until it has a cohort and a dose in REDCap: {record.id}.")
        return None
    if record.follow_up_days is None and history.can_be_run and rules_for(history.protocol).design.time_to_event:
        warnings.append(f"Skipped until it has a dose and follow-up days in REDCap: {record.id}.")
        return None
    dose = history.protocol.dose(mate.dose_level)
    warnings.append(f"{record.id} has no dose in REDCap, and is pending at the {dose} of cohort {record.cohort}.")
    return replace(record, dose_level=mate.dose_level, dose_by_amount=True, backfill=mate.backfill)


def _cohort_mate(history: History, record: SubjectRecord, records: Sequence[SubjectRecord]) -> SubjectRecord | None:
    """A record with the dose and backfill of this one's cohort, if those are known."""
    if record.cohort is None:
        return None
    # If the others disagree among themselves, the import is refused whichever is taken.
    if mate := next((other for other in records if other.cohort == record.cohort and other.dose_level), None):
        return mate
    if record.cohort <= len(history.entries) and (cohort := history.cohort(record.cohort)).subjects:
        return replace(record, dose_level=cohort.dose_level, backfill=cohort.backfill)
    return None
