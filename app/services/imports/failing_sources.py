"""What a failed pull still does: it stores the DLTs and deaths that it can read, and keeps the dose from rising."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

from app.core.faults import InvalidInput
from app.db.database import Database
from app.edc.reconciliation.salvage import attempts
from app.edc.records import Listing
from app.services.access import Caller
from app.services.errors import Conflict
from app.services.imports.listings import ImportOptions, ImportResult, apply_listing
from app.services.journal import changing
from app.services.retries import Written
from app.services.trial_change import TrialChange
from app.services.trial_store import StoredTrial, reading
from app.trial.gate.restraints import SourceFailing

_REASON = ImportOptions(reason="REDCap reports a DLT or a death. It is stored at once, though that pull failed.")


def note_failure(trial: TrialChange) -> None:
    if trial.row.redcap and not trial.ledger.minutes.gate.open(SourceFailing):
        trial.log(trial.ledger.source_failed())


def note_recovery(trial: TrialChange) -> None:
    if trial.row.source_ceiling is None:
        return
    recovered = trial.ledger.source_recovered()
    if trial.ledger.owes_a_decision:
        trial.conclude(recovered)
    else:
        trial.log(recovered)


def store_the_dlts(
    database: Database, caller: Caller, seen: StoredTrial, listing: Listing, raw: bytes
) -> Written[ImportResult] | None:
    """None if there was no new one that could be stored."""
    with reading(database, caller, seen.id) as before:
        history, stored = before.history, None
    # With no record at all, its doubts are still raised.
    for records in [*attempts(history, listing.records), *[[]] * any(each.holds for each in listing.findings)]:
        with suppress(InvalidInput, Conflict):
            part = replace(listing, records=tuple(records), changes_only=True)
            apply = partial(apply_listing, seen=seen, listing=part, raw=raw, options=_REASON, is_whole=False)
            written = changing(database, seen.id, caller.actor, apply)
            stored = written if written.created else stored
            if len(records) > 1:
                break
    return stored
