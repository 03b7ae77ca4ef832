"""Imports a listing: all of it or nothing, ending in one decision."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from app.audit.documents import TrialDecision
from app.audit.store import read_happenings
from app.core.cohorts import Cohort, Roster
from app.core.dates import IsoDate, days_after
from app.core.faults import Fault, InvalidInput, faults_under, invalid, refuse
from app.core.fields import Model, Reason
from app.core.wording import listed
from app.db.columns import today
from app.db.database import Database
from app.edc.mapping import FieldMapping
from app.edc.reconciliation.comparison import CohortChange, Reconciliation, faults_of_part
from app.edc.reconciliation.precedents import Precedents
from app.edc.reconciliation.receipt import receive
from app.edc.reconciliation.salvage import unstored_harm
from app.edc.reconciliation.subject_changes import SubjectChange
from app.edc.records import Format, Listing, PartlyRead, Stored, Unanswered, Unread
from app.edc.sources import File, read_files
from app.services import checked_changes
from app.services.access import Caller, Permission
from app.services.errors import Conflict
from app.services.imports.doubts import OpenDoubt, doubts_of
from app.services.imports.mappings import stored_mapping
from app.services.journal import change_trial
from app.services.retries import PLAINLY, Request, Terms, Written
from app.services.trial_change import TrialChange
from app.services.trial_store import StoredTrial, reading
from app.trial import happenings
from app.trial.happenings import Data, Happening
from app.trial.history import History
from app.trial.records import InForce, LoggedDecision


class ImportOptions(Model):
    reason: Reason | None = None
    data_cut_off: IsoDate | None = None
    """The `assessed_on` of patients who have none."""


class Source(Model):
    format: Format
    sha256: str
    subjects: int


class ImportResult(Model):
    dry_run: bool
    source: Source
    columns: dict[str, str]
    """The column, item or REDCap field that fed each field. A field that is not here was not read."""
    changes: tuple[SubjectChange, ...]
    missing_subjects: tuple[str, ...]
    """Stored subjects that the source lacks. They stay as they are."""
    warnings: tuple[str, ...]
    doubts: tuple[OpenDoubt, ...] = ()
    """All that are open after it. Those about this source are in `warnings` too."""
    remarks: tuple[str, ...] = ()
    """What is routine, such as who is still inside their window."""
    unread: tuple[Unread, ...] = ()
    """Every column, worksheet and event that was there, and was not used."""
    held_back: tuple[str, ...] = ()
    """For a pull of which only the DLTs could be stored: what is wrong with the rest."""
    needs_reason: tuple[int, ...]
    """In a dry run: the cohorts whose changes would be refused for want of a reason."""
    in_force: InForce | None = None
    """The decision's."""
    decision: TrialDecision | LoggedDecision
    """With no changes, the decision in force. In a dry run, the one that would follow, with no receipt."""


def import_file(
    database: Database,
    caller: Caller,
    trial_id: str,
    upload: bytes | Sequence[File],
    options: ImportOptions,
    terms: Terms = PLAINLY,
    mapping: FieldMapping | None = None,
) -> Written[ImportResult]:
    """`mapping` serves in place of the stored one, for this import alone."""
    caller.require(Permission.REPORT, trial_id)
    files = [File("", upload)] if isinstance(upload, bytes) else upload
    raw = b"".join(file.raw for file in files)
    if options.data_cut_off and options.data_cut_off > days_after(today(), 1):
        raise invalid("data_cut_off", f"{options.data_cut_off} is in the future.")
    content = hashlib.sha256(raw).hexdigest(), options, mapping
    # Without a reason, no file can take back anything that is final.
    request = Request(
        caller.actor, trial_id, "import", content, ImportResult, terms, can_undo=options.reason is not None
    )
    with reading(database, caller, trial_id) as seen:
        if earlier := request.earlier_answer(seen.connection, seen):
            return earlier
        used, doses = (mapping or stored_mapping(seen)).under(seen.protocol), seen.protocol.doses
        stored = stored_for(seen, used)
    # Read before the trial is locked, because a large file takes seconds.
    with adding_conflicts(database, caller, seen), _warning_of_harm(None, stored):
        listing = read_files(files, used, doses, options.data_cut_off, stored)
    with _warning_of_harm(listing, stored):
        return change_trial(
            database, request, lambda trial: apply_listing(trial, seen, listing, raw, options, terms, used)
        )


def stored_for(trial: StoredTrial, mapping: FieldMapping) -> Stored:
    subjects = {each.key: each for cohort in trial.history.cohorts().values() for each in cohort.subjects or ()}
    return Stored(subjects, _precedents(trial).left_out_under(mapping) if mapping.where else None)


@contextmanager
def adding_conflicts(database: Database, caller: Caller, seen: StoredTrial) -> Iterator[None]:
    """Adds to a reader's refusal what is wrong with the records that it could read, to save a round of mending."""
    try:
        yield
    except PartlyRead as error:
        with reading(database, caller, seen.id) as trial:
            if trial.row.protocol_version != seen.row.protocol_version:
                raise
            conflicts = (
                ()
                if isinstance(error, Unanswered)
                else faults_of_part(trial.history, _precedents(trial), error.part.records)
            )
            error.faults = (*error.faults, *conflicts)
        raise


@contextmanager
def _warning_of_harm(listing: Listing | None, stored: Stored) -> Iterator[None]:
    """A refusal stores nothing and so holds no dose. Its reader must know what it would have stored."""
    try:
        yield
    except InvalidInput as error:
        read = error.part if isinstance(error, PartlyRead) else listing
        if read and (harm := unstored_harm(read, stored)):
            first, *others = error.faults
            error.faults = (Fault(first.path, f"{first.detail} {harm}"), *others)
        raise


def apply_listing(
    trial: TrialChange,
    seen: StoredTrial,
    listing: Listing,
    raw: bytes,
    options: ImportOptions,
    terms: Terms = PLAINLY,
    mapping: FieldMapping | None = None,
    *,
    is_whole: bool = True,
) -> Written[ImportResult]:
    """`seen` is the trial as it was when the listing was read."""
    if (trial.row.protocol_version, trial.row.mapping) != (seen.row.protocol_version, seen.row.mapping):
        raise Conflict("import_outdated", "The protocol or the mapping changed while the data was read. Try again.")
    ledger, precedents = trial.ledger, _precedents(trial)
    source = Source(format=listing.format, sha256=hashlib.sha256(raw).hexdigest(), subjects=len(listing.records))
    about: Data = {
        **dict(source),
        "reason": options.reason,
        "file_id": listing.file_id,
        "columns": dict(listing.columns),
    }
    about |= {} if is_whole else {"columns": precedents.columns.get(listing.format, {}), "missing_subjects": []}
    about |= {"data_cut_off": str(options.data_cut_off)} if options.data_cut_off else {}
    about |= {"made_at": listing.made_at} if listing.made_at else {}
    mapping = mapping or stored_mapping(trial).under(trial.protocol)
    receipt = receive(ledger, precedents, listing, mapping, about, checked_changes.closing_dlts(trial), today())
    found = receipt.found
    unexplained = [change for change in found.cohorts if change.unexplained and not options.reason]
    outcome: Written[TrialDecision] | Written[LoggedDecision] = trial.unchanged()
    if receipt.event and receipt.needs_a_decision:
        trial.require_unchanged()
        refuse([*_roster_faults(trial, found), *(_reason_fault(each) for each in unexplained if not terms.dry_run)])
        received = ledger.note_import(receipt.event)
        outcome = _decided(trial, [received, *_tell(trial, found, options.reason or "None given yet.")], terms)
    elif receipt.event and not terms.dry_run:
        outcome = Written(outcome.answer, trial.log(Happening(happenings.IMPORT_RECEIVED, receipt.event))[-1].sequence)
    doubts = doubts_of(ledger)
    result = ImportResult(
        dry_run=terms.dry_run,
        source=source,
        columns=dict(listing.columns),
        changes=found.subjects,
        missing_subjects=found.missing,
        warnings=(*receipt.warnings, *(each.message for each in doubts if each.id in receipt.doubt_ids)),
        doubts=doubts,
        remarks=receipt.remarks,
        unread=listing.unread,
        needs_reason=[change.number for change in unexplained],
        in_force=outcome.answer.in_force,
        decision=outcome.answer,
    )
    return Written(result, outcome.revision, outcome.created)


def _decided(
    trial: TrialChange, told: Sequence[Happening], terms: Terms
) -> Written[TrialDecision] | Written[LoggedDecision]:
    if not terms.dry_run:
        return trial.conclude(*told)
    trial.ledger.decide()
    return Written(trial.ledger.decision, trial.row.revision, created=False)


def _roster_faults(trial: StoredTrial, found: Reconciliation) -> Iterator[Fault]:
    changed = {change.number: change.cohort for change in found.cohorts}
    roster = Roster({number: cohort for number, cohort in trial.history.cohorts().items() if number not in changed})
    for number, cohort in changed.items():
        if cohort is not None:
            yield from (fault.under("cohorts", number) for fault in roster.faults(cohort, trial.protocol))
            roster.add(number, cohort)


def _reason_fault(change: CohortChange) -> Fault:
    detail = f"This {listed(change.unexplained)} in cohort {change.number}, which needs a reason in the request."
    return Fault(("reason",), detail)


def _tell(trial: TrialChange, found: Reconciliation, reason: str) -> Iterator[Happening]:
    ledger, stored = trial.ledger, len(trial.history.entries)
    # The source may not have all the patients of its latest cohort yet.
    latest = max((each.number for each in found.cohorts if each.cohort and not each.cohort.backfill), default=0)
    for change in found.cohorts:
        with faults_under("cohorts", change.number):
            if change.cohort is None:
                yield ledger.void(change.number, change.source_reason or reason)
            elif change.number > len(ledger.history.entries):
                follows_a_new_cohort = ledger.history.current_cohort > stored and ledger.history.can_be_run
                is_full = follows_a_new_cohort and _completes_the_cohort_before(ledger.history, change.cohort)
                stays_open = change.is_formed_by_dates or (change.number == latest and not is_full)
                yield checked_changes.report(trial, change.cohort, stays_open=stays_open)
            else:
                yield checked_changes.revise(
                    trial, change.number, change.cohort, (change.source_reason or reason) if change.needs else None
                )


def _completes_the_cohort_before(history: History, cohort: Cohort) -> bool:
    """A source may number replacements as a cohort of their own."""
    position, size = history.position, cohort.tally.counting
    is_replacing = position.latest_main is not None and 0 < size <= position.latest_main.tally.not_evaluable
    recent = position.recent
    return (
        is_replacing
        and size == recent.latest.places
        and recent.is_completed_by(position.rules, cohort.dose_level, size)
    )


def _precedents(trial: StoredTrial) -> Precedents:
    return Precedents(read_happenings(trial.connection, trial.id, Precedents.TYPES))
