"""Pulls a REDCap project and imports it: for the worker when one is due, or at once for a user."""

import json
import secrets
from dataclasses import replace
from datetime import timedelta
from functools import partial
from typing import Any

from sqlalchemy import Connection, select

from app.core.faults import InvalidInput
from app.db.columns import now
from app.db.database import Database
from app.db.tables import redcap_connectors, trials
from app.edc.records import Listing, PartlyRead
from app.services.access import Caller, Permission
from app.services.errors import Conflict, Refusal, UpstreamFailed
from app.services.imports.failing_sources import note_failure, note_recovery, store_the_dlts
from app.services.imports.listings import ImportOptions, ImportResult, adding_conflicts, apply_listing, stored_for
from app.services.imports.mappings import stored_mapping
from app.services.imports.redcap_client import RedcapClient
from app.services.imports.redcap_connectors import RedcapSettings, not_connected
from app.services.imports.redcap_tokens import read_token
from app.services.journal import change_trial, changing
from app.services.outbound import OutboundFailure
from app.services.retries import PLAINLY, Request, Terms, Written
from app.services.trial_change import TrialChange
from app.services.trial_store import StoredTrial, reading, trial_row
from app.settings import Settings
from app.trial.ledger import Ledger

_CONNECTOR = Caller("connector:redcap", "edc")
_RETRY_AFTER = timedelta(minutes=1)
_MAX_ERROR_LENGTH = 4000
_HELD_BACK = "Only its DLTs, deaths and doubts were stored. The rest is held back until these faults are mended."

_table = redcap_connectors


def pull(
    database: Database,
    settings: Settings,
    caller: Caller,
    trial_id: str,
    options: ImportOptions,
    terms: Terms = PLAINLY,
) -> Written[ImportResult]:
    """Whatever the outcome, it becomes the connector's status, unless this is a dry run."""
    caller.require(Permission.REPORT, trial_id)
    request = Request(caller.actor, trial_id, "pull", options, ImportResult, terms)
    with reading(database, caller, trial_id) as seen:
        if earlier := request.earlier_answer(seen.connection, seen):
            return earlier
        connector = seen.connection.execute(select(_table).filter_by(trial_id=trial_id)).first()
        mapping = stored_mapping(seen).under(seen.protocol)
        stored = stored_for(seen, mapping)
    if connector is None:
        raise not_connected()

    def note(connection: Connection, **status: Any) -> None:
        if not terms.dry_run:
            same_connector = _table.update().filter_by(trigger_hash=connector.trigger_hash)
            connection.execute(same_connector, {"last_attempt_at": now(), **status})

    listing, raw = Listing("redcap", ()), b""

    def apply(trial: TrialChange) -> Written[ImportResult]:
        # Another pull may have stored newer data meanwhile, which this one must not undo.
        if trial.row.revision != seen.row.revision:
            raise Conflict("import_outdated", "The trial changed while REDCap was read. Try again.")
        written = apply_listing(trial, seen, listing, raw, options, terms)
        missing = written.answer.missing_subjects
        warnings = [
            *written.answer.warnings,
            *([f"REDCap lacks these subjects: {', '.join(missing)}."] if missing else ()),
        ]
        note(trial.for_writing(), last_success_at=now(), last_error=None, warnings=json.dumps(warnings))
        if trial.row.source_ceiling is None:
            return written
        if terms.dry_run:
            return replace(written, answer=_once_recovered(trial.ledger, written.answer))
        trial.keep_positions()
        note_recovery(TrialChange(trial.connection, trial_id, caller.actor, None))
        return _as_it_now_stands(trial.connection, trial_id, written.answer)

    def fail(causes: list[str], trial: TrialChange) -> None:
        note_failure(trial)
        note(trial.for_writing(), last_error=_storable(" ".join(causes)))

    try:
        token = read_token(settings, trial_id, connector.token)
        client = RedcapClient(RedcapSettings.model_validate_json(seen.row.redcap).url, token, settings)
        export = client.export(mapping)
        with adding_conflicts(database, caller, seen):
            try:
                listing, raw = export.listing(mapping, seen.protocol.doses, stored), export.raw
            except PartlyRead as error:
                listing, raw = error.part, export.raw
                raise
        return change_trial(database, request, apply)
    except (OutboundFailure, InvalidInput) as error:
        causes = [fault.detail for fault in error.faults] if isinstance(error, InvalidInput) else [str(error)]
        if not terms.dry_run:
            changing(database, trial_id, caller.actor, partial(fail, causes))
            if salvaged := store_the_dlts(database, caller, seen, listing, raw):
                held_back = {"held_back": tuple(causes), "missing_subjects": (), "warnings": (_HELD_BACK, *causes)}
                return replace(salvaged, answer=salvaged.answer.model_copy(update=held_back))
        if isinstance(error, OutboundFailure):
            raise UpstreamFailed("redcap_failed", causes[0]) from None
        raise


def _once_recovered(ledger: Ledger, result: ImportResult) -> ImportResult:
    """Storing the pull would end the failure, and so may let the dose rise."""
    ledger.source_recovered()
    if not ledger.owes_a_decision:
        return result
    ledger.decide()
    return result.model_copy(update={"decision": ledger.decision, "in_force": ledger.in_force})


def _as_it_now_stands(connection: Connection, trial_id: str, result: ImportResult) -> Written[ImportResult]:
    trial = StoredTrial(connection, trial_row(connection, trial_id))
    return Written(
        result.model_copy(update={"decision": trial.decision, "in_force": trial.in_force}), trial.row.revision
    )


def _storable(message: str) -> str:
    return "".join(filter(str.isprintable, message[:_MAX_ERROR_LENGTH]))


def run_due_pull(database: Database, settings: Settings) -> bool:
    """Whether one was due."""
    claimed = _claim(database, timedelta(seconds=2 * settings.outbound_timeout_seconds + settings.job_lease_seconds))
    if claimed is None:
        return False
    trial_id, lease = claimed
    ours, again, failure = _table.update().filter_by(trial_id=trial_id, lease=lease), None, None
    try:
        pull(database, settings, _CONNECTOR, trial_id, ImportOptions())
    except InvalidInput:
        pass  # The status has it, and only someone's change in REDCap can mend it.
    except UpstreamFailed:
        again = now() + _RETRY_AFTER
    except Refusal as refusal:
        again, failure = (now(), None) if refusal.code == "import_outdated" else (None, refusal.detail)
    except Exception:
        failure = "The pull failed in Doseward. The worker's log has the cause."
        raise
    finally:
        with database.write() as connection:
            if again is not None:
                connection.execute(ours.where(_table.c.next_pull_at > again), {"next_pull_at": again})
            status = {"last_error": failure, "last_attempt_at": now()} if failure else {}
            connection.execute(ours, {"lease": None, "lease_expires_at": None, **status})
    return True


def _claim(database: Database, lease_time: timedelta) -> tuple[str, str] | None:
    """The next timed pull is set now, so that a trigger during this pull brings about another."""
    time = now()
    is_due = (_table.c.lease.is_(None) & (_table.c.next_pull_at <= time)) | (_table.c.lease_expires_at < time)
    due = select(_table.c.trial_id).where(is_due).order_by(_table.c.next_pull_at).limit(1)
    with database.lookup() as connection:
        if connection.scalar(due) is None:
            return None
    with database.write() as connection:
        trial_id = connection.scalar(due.with_for_update(skip_locked=True))
        if trial_id is None:
            return None
        stored = connection.execute(select(trials.c.redcap).filter_by(id=trial_id)).scalar_one()
        interval = timedelta(seconds=RedcapSettings.model_validate_json(stored).pull_every_seconds)
        held = {"lease": secrets.token_hex(16), "lease_expires_at": time + lease_time, "next_pull_at": time + interval}
        connection.execute(_table.update().filter_by(trial_id=trial_id), held)
    return trial_id, str(held["lease"])
