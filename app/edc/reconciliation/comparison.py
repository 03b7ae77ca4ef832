"""The one step behind every source: compares the subjects received with those stored."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from app.core.cohorts import Cohort
from app.core.deviations import Plan
from app.core.faults import Fault, InvalidInput, refuse
from app.core.subjects import subject_key
from app.core.wording import listed
from app.edc.reconciliation.by_dates import with_cohorts
from app.edc.reconciliation.doubts import (
    dlts_left_out,
    double_counts,
    dropped_from_their_cohorts,
    lost_columns,
    reused_numbers,
    shows_its_window,
    unproven_windows,
    withdrawn_responses,
)
from app.edc.reconciliation.faults import disagreements, is_placed, omissions, record_faults
from app.edc.reconciliation.named_counts import lost_counts, replaced_counts
from app.edc.reconciliation.precedents import Precedents
from app.edc.reconciliation.reasons import Need, need_of_correction, withdraws_a_dlt
from app.edc.reconciliation.setting_aside import set_aside
from app.edc.reconciliation.subject_changes import KnownSubject, SubjectChange, kind_of, merged, stored_subjects
from app.edc.records import Finding, Listing, SubjectRecord
from app.trial.doubts import Doubt
from app.trial.gate.facts import Patient
from app.trial.history import History
from app.trial.on_the_day import DltReports

_NAMED = "An import named the subjects; the counts are unchanged."


@dataclass(frozen=True)
class CohortChange:
    number: int
    cohort: Cohort | None
    """None if all its subjects have moved to other cohorts."""
    needs: list[Need]
    is_formed_by_dates: bool = False
    """As if its subjects had been entered one by one."""

    @property
    def unexplained(self) -> list[str]:
        """What only the request's reason can explain."""
        return [need.what for need in self.needs if not need.reason]

    @property
    def source_reason(self) -> str | None:
        return None if self.unexplained else "; ".join(dict.fromkeys(str(need.reason) for need in self.needs))


@dataclass(frozen=True)
class Reconciliation:
    cohorts: list[CohortChange]
    """By number, so stored cohorts come before new ones."""
    subjects: list[SubjectChange]
    changed_records: list[SubjectRecord]
    missing: list[str]
    """Stored subjects of whom the source says nothing. They stay as they are."""
    warnings: list[str]
    remarks: list[str]
    doubts: list[Doubt]
    """About these changes."""
    findings: list[Finding]
    """About the source."""
    patients: dict[str, Patient]
    """By key, as the import leaves them."""
    proves_windows: bool
    """For everyone who counts as free of DLT."""


def reconcile(
    history: History, precedents: Precedents, listing: Listing, plan: Plan | None, reported_on: DltReports
) -> Reconciliation:
    """`plan` is the dose in force. Raises InvalidInput with every fault."""
    stored = stored_subjects(history)
    records, warnings, remarks = set_aside(history, stored, precedents, listing.records)
    records, placing_warnings, misplaced, _ = with_cohorts(history, stored, records, plan, reported_on)
    warnings += [*placing_warnings, *withdrawn_responses(history, stored, records, listing)]
    received = {subject_key(record.id): record for record in records}
    absent = [known for key, known in stored.items() if key not in received]
    missing = [known.id for known in absent]
    everyone = stored | _merged(history, stored, records)
    members = _by_cohort(everyone.values())
    refuse(
        [
            *record_faults(history, stored, precedents, records, missing),
            *omissions(history, members),
            *disagreements(members),
            *double_counts(history, members),
        ]
    )

    changes = [
        SubjectChange(kind=kind_of(before, known.placement), subject=known.id, before=before, after=known.placement)
        for key, known in everyone.items()
        if (before := stored[key].placement if key in stored else None) != known.placement
    ]
    changes.sort(key=lambda change: (change.after.cohort, change.subject))
    changed_records = [received[subject_key(change.subject)] for change in changes]
    needs: dict[int, list[Need]] = {
        placement.cohort: [] for change in changes for placement in (change.before, change.after) if placement
    }
    for change, record in zip(changes, changed_records, strict=True):
        if change.before and change.kind == "corrected":
            need = need_of_correction(record, change.before, change.after, precedents)
            for number in {change.before.cohort, change.after.cohort}:
                needs[number].append(need)
            if withdraws_a_dlt(change.before, change.after):
                warnings.append(f"In cohort {change.before.cohort}, this {need.what}.")
        elif change.before is None and precedents.removed_from(record):
            needs[change.after.cohort].append(Need(f"brings back the removed subject {record.id}"))
    for number, gained, lost in _possible_renames(listing, stored, members, absent):
        needs[number].append(Need(f"adds {gained} while the source lacks {lost}, who may be the same,"))
        warnings.append(f"Cohort {number} gains {gained} and keeps {lost}. Check that no patient counts twice.")
    unproven = [
        *lost_columns(precedents.columns.get(listing.format, {}), listing),
        *unproven_windows(history, everyone.values(), listing),
    ]
    findings = [*listing.findings, *dropped_from_their_cohorts(absent, members, listing)]
    findings += dlts_left_out(listing, everyone, precedents)
    if precedents.has_missed(listing.prior_file_id):
        words = f"The file of changes {listing.prior_file_id!r} was never imported. Import it, or a newer snapshot."
        findings.append(Finding("incomplete", words, holds=True, columns=(listing.prior_file_id or "",)))
    for number, newcomers in reused_numbers(history, members).items():
        advice = "If they were dosed after a later cohort, give them a new cohort number or mark them as backfill"
        misplaced.append(f"Cohort {number} outgrows its size with {newcomers}. {advice}.")
        if number < history.current_cohort:
            needs[number].append(Need(f"adds {newcomers} though it was full ({advice[0].lower()}{advice[1:]})"))

    cohorts = []
    for number in sorted(needs):
        cohort = _cohort(history, members.get(number, []))
        if cohort and number <= len(history.entries) and (old := history.cohort(number)).subjects is None:
            refuse(lost_counts(history, number, cohort))
            if (counts := replaced_counts(history, old, cohort)) is None:
                needs[number].append(Need("names the subjects", _NAMED))
            else:
                needs[number].append(Need(f"replaces {counts}"))
                warnings.append(f"In cohort {number}, this replaces {counts}.")
        by_dates = all(each.record and each.record.is_placed_by_date for each in members.get(number, ()))
        cohorts.append(CohortChange(number, cohort, needs[number], by_dates))
    doubts = [Doubt.of_the_source("reading", each, is_of_a_change=True) for each in misplaced]
    doubts += [Doubt.of_the_source("window", each, is_of_a_change=True) for each in unproven]
    cleared = (each for each in everyone.values() if each.placement.outcome == "no_dlt")
    is_proven = not unproven and all(each.record and shows_its_window(each.record) for each in cleared)
    patients = {
        key: Patient(key, each.placement.dose.amount, each.placement.outcome, each.placement.as_subject(key).grade)
        for key, each in everyone.items()
    }
    return Reconciliation(
        cohorts, changes, changed_records, missing, warnings, remarks, doubts, findings, patients, is_proven
    )


def faults_of_part(history: History, precedents: Precedents, part: Sequence[SubjectRecord]) -> list[Fault]:
    """The faults of some of a source's records that hold whatever the others say."""
    stored = stored_subjects(history)
    records, *_ = set_aside(history, stored, precedents, part)
    try:
        records = with_cohorts(history, stored, records, None, {}).records
        members = _by_cohort(_merged(history, stored, records).values())
    except InvalidInput as error:
        return list(error.faults)
    return [*record_faults(history, stored, precedents, records, missing=()), *disagreements(members)]


def _merged(
    history: History, stored: dict[str, KnownSubject], records: Sequence[SubjectRecord]
) -> dict[str, KnownSubject]:
    placed = {subject_key(record.id): record for record in records if is_placed(record, stored)}
    return {key: merged(history, stored.get(key), record) for key, record in placed.items()}


def _by_cohort(subjects: Iterable[KnownSubject]) -> dict[int, list[KnownSubject]]:
    members = defaultdict(list)
    for known in subjects:
        members[known.placement.cohort].append(known)
    return dict(members)


def _possible_renames(
    listing: Listing,
    stored: dict[str, KnownSubject],
    members: dict[int, list[KnownSubject]],
    absent: list[KnownSubject],
) -> Iterator[tuple[int, str, str]]:
    """Each cohort that gains subjects while it lacks some that the source would be expected to list."""
    repeats_stored_subjects = len(absent) < len(stored)
    for number, lost in _by_cohort(absent).items():
        present = [member.id for member in members[number] if member.record]
        gained = [subject_id for subject_id in present if subject_key(subject_id) not in stored]
        # A file of changes is expected to leave most subjects out.
        lists_others = (
            len(present) > len(gained) if listing.changes_only else len(present) > 1 or repeats_stored_subjects
        )
        if gained and lists_others:
            yield number, listed(gained), listed([known.id for known in lost])


def _cohort(history: History, members: list[KnownSubject]) -> Cohort | None:
    if not members:
        return None
    first = members[0].placement
    subjects = (member.placement.as_subject(member.id) for member in members)
    level = history.protocol.level_of(first.dose)
    return Cohort(dose_level=level, backfill=first.backfill, subjects=tuple(subjects)).outcomes()
