"""What may make a source's patients count wrongly, though each record can be read."""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence

from app.core.faults import Fault
from app.core.rules import rules_for
from app.core.subjects import subject_key
from app.core.wording import counted, listed, number, some_of
from app.edc.reading.notes import IF_NO_IS_FINAL
from app.edc.reconciliation.faults import Members
from app.edc.reconciliation.precedents import Precedents
from app.edc.reconciliation.subject_changes import KnownSubject
from app.edc.records import Finding, Listing, SubjectRecord
from app.trial.doubts import fingerprint
from app.trial.history import History

_KEEP_PATIENTS_PENDING = ("assessed_on", "follow_up_days", "evaluable")


def shows_its_window(record: SubjectRecord) -> bool:
    return record.days is not None or record.evaluable == "yes" or record.no_is_final


def unproven_windows(history: History, everyone: Iterable[KnownSubject], listing: Listing) -> Iterator[str]:
    window = history.protocol.dlt_window_days
    named = {each.subject for each in listing.findings if each.kind in ("stopped_early", "not_evaluable")}
    names = [
        known.id
        for known in everyone
        if known.record
        and (known.placement.outcome, known.placement.follow_up_days) == ("no_dlt", None)
        and known.record.evaluable != "yes"
        and known.record.id not in named
        and not known.record.no_is_final
        and not (known.stored and known.stored.outcome == "no_dlt")
    ]
    if window and names:
        yield (
            f"Nothing shows that the {number(window)}-day window was complete for {some_of(names)}, who now count as "
            f"free of DLT. Add dates, days of follow-up or evaluability. {IF_NO_IS_FINAL}"
        )


def reused_numbers(history: History, members: Members) -> dict[int, str]:
    """Cohorts that outgrow their size although a later one has begun, as when a dose group is used again."""
    latest = max((place for place, group in members.items() if not group[0].placement.backfill), default=0)
    latest, found = max(latest, history.current_cohort), {}
    for place, group in members.items():
        counting = sum(known.placement.outcome != "not_evaluable" for known in group)
        newcomers = [known.id for known in group if known.stored is None]
        is_named_now = place <= len(history.entries) and history.cohort(place).subjects is None
        if place < latest and newcomers and not (group[0].placement.backfill or is_named_now):
            size = history.protocol.cohort_size
            if counting > (size if place < history.current_cohort else 2 * size - 1) and counting > 1:
                found[place] = listed(newcomers)
    return found


def double_counts(history: History, members: Members) -> Iterator[Fault]:
    """A cohort that was stored as counts may not grow while other counts at its dose stay beside it."""
    as_counts = {place: cohort for place, cohort in history.cohorts().items() if cohort.subjects is None}
    for place, group in members.items():
        if place not in as_counts:
            continue
        level = history.protocol.level_of(group[0].placement.dose)
        others = [
            str(other) for other, cohort in as_counts.items() if other not in members and cohort.dose_level == level
        ]
        counting = sum(known.placement.outcome != "not_evaluable" for known in group)
        if others and (counting > as_counts[place].tally.counting or level != as_counts[place].dose_level):
            yield Fault(
                ("cohorts", place),
                f"The source has {counted(counting, 'patient')} at {group[0].placement.dose} in cohort {place}, unlike "
                f"its stored counts. They may include those counted in cohort {listed(others)}, who would then count "
                "twice. Number the cohorts as they are stored, or void that one first.",
            )


def lost_columns(earlier: Mapping[str, str], listing: Listing) -> Iterator[str]:
    lost = [
        repr(earlier[field]) for field in _KEEP_PATIENTS_PENDING if field in earlier.keys() - listing.columns.keys()
    ]
    if lost and not listing.changes_only:
        yield f"The last import had {listed(lost)}, and this one has not. Patients may be cleared who should not be."


def dropped_from_their_cohorts(absent: Sequence[KnownSubject], members: Members, listing: Listing) -> Iterator[Finding]:
    explained = {subject_key(each.subject) for each in listing.findings if each.kind == "removed"}
    names = [
        known.id
        for known in absent
        if known.placement.outcome == "no_dlt"
        and subject_key(known.id) not in explained
        and any(mate.record and mate.stored for mate in members[known.placement.cohort])
    ]
    if names and not listing.changes_only:
        yield Finding(
            "reading",
            f"The source lists others of their cohorts but no longer {some_of(names)}, who still count as free of DLT. "
            "If they were removed there, remove them here.",
        )


def dlts_left_out(listing: Listing, counted: Container[str], precedents: Precedents) -> Iterator[Finding]:
    """Whoever removed these patients did not know of it. `counted` are keys."""
    for record in listing.records:
        key = subject_key(record.id)
        if record.dlt == "yes" and key not in counted and key not in precedents.removed_with_a_dlt:
            words = "had a DLT that is not stored, having been removed here or being in a void cohort."
            yield Finding("dlt", words, record.id, True, (), fingerprint(key, words))


def withdrawn_responses(
    history: History, stored: Mapping[str, KnownSubject], records: Sequence[SubjectRecord], listing: Listing
) -> Iterator[str]:
    reads_responses = history.can_be_run and rules_for(history.protocol).reads_responses
    if "response" not in listing.columns or listing.changes_only or not reads_responses:
        return
    blank = (stored.get(subject_key(record.id)) for record in records if "response" not in record.details)
    if names := [known.id for known in blank if known and known.placement.response is not None]:
        yield f"The source has no response for {some_of(names)}. The stored one stands, so check it."
