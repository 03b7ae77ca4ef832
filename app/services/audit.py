"""Reading, exporting and verifying the logs. A trial id of None means the accounts log."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import Connection, exc, select

from app.audit.accounts import TRIGGERS_RESTORED, log_occurrence
from app.audit.events import Event
from app.audit.failures import Verification
from app.audit.narrative import narrate
from app.audit.store import end_of_chain, logged_trials, read_events
from app.audit.verification import Verifier, missing_receipt, with_triggers_checked
from app.core.faults import Fault, InvalidInput, invalid
from app.db.database import Database
from app.db.tables import trials
from app.db.triggers import protect, unprotected_tables
from app.services.access import Caller, Permission
from app.services.account_changes import changing_accounts, read_reason
from app.services.errors import Conflict, no_such_trial
from app.services.json_input import decode_json_text, read_json
from app.services.paging import Page, Paging
from app.services.spreadsheets import to_csv


@contextmanager
def open_log(database: Database, caller: Caller, trial_id: str | None) -> Iterator[Connection]:
    """Does not load the trial, so that one with damaged tables can still be inspected."""
    caller.require(Permission.ADMINISTER if trial_id is None else Permission.READ, trial_id)
    with database.read() as connection:
        has_log = trial_id is None or end_of_chain(connection, trial_id).length > 0
        if not has_log and connection.scalar(select(trials.c.id).filter_by(id=trial_id)) is None:
            raise no_such_trial(str(trial_id))
        yield connection


def list_events(database: Database, caller: Caller, trial_id: str | None, paging: Paging) -> Page[Event]:
    with open_log(database, caller, trial_id) as connection:
        events = [Event(**each) for each in read_events(connection, trial_id, paging.after_number, paging.rows)]
    return paging.page(events, lambda event: event.sequence)


def export_json_lines(database: Database, caller: Caller, trial_id: str | None) -> str:
    with open_log(database, caller, trial_id) as connection:
        # ASCII only, so that no editor's idea of a line break or an encoding can alter it.
        return "".join(json.dumps(event) + "\n" for event in read_events(connection, trial_id))


def export_csv(database: Database, caller: Caller, trial_id: str | None) -> str:
    with open_log(database, caller, trial_id) as connection:
        events = [Event(**each) for each in read_events(connection, trial_id)]
    header = ("trial_id", "sequence", "recorded_at", "actor", "type", "summary", "before", "after", "reason")
    rows = ({**dict(event), **vars(narrate(event))} for event in events)
    columns = (*header, "previous_hash", "hash")
    # The byte-order mark tells Excel that this is UTF-8.
    return "\ufeff" + to_csv(columns, ([row[column] for column in columns] for row in rows))


def read_receipt(text: str | None) -> str | None:
    # A PDF breaks a long hash with spaces and zero-width ones, which are copied with it.
    text = text and re.sub(r"[\s\u200b]", "", text)
    if text is not None and not re.fullmatch("[0-9a-fA-F]{64}", text):
        raise invalid("head", "Must be the 64 hexadecimal digits of an `audit_head`.")
    return text and text.lower()


def verify_log(database: Database, caller: Caller, trial_id: str | None, head: str | None = None) -> Verification:
    with open_log(database, caller, trial_id) as connection:
        result = Verifier(trial_id).verify(read_events(connection, trial_id), connection, read_receipt(head))
        return with_triggers_checked(result, connection)


def verify_database(database: Database, caller: Caller, head: str | None = None) -> Iterator[Verification]:
    """Every log. `head` must be in one of them."""
    caller.require(Permission.ADMINISTER)
    receipt = read_receipt(head)
    with database.read() as connection:
        trial_ids = logged_trials(connection) | set(connection.scalars(select(trials.c.id)))
    for trial_id in (None, *sorted(trial_ids)):
        verifier = Verifier(trial_id)
        with database.read() as connection:
            result = with_triggers_checked(verifier.verify(read_events(connection, trial_id), connection), connection)
        receipt = None if receipt in verifier.hashes else receipt
        yield result
    if receipt is not None:
        failure = missing_receipt(receipt)
        yield Verification(trial_id=None, valid=False, events=0, decisions_replayed=0, head=None, failure=failure)


def restore_triggers(database: Database, caller: Caller, reason: str) -> list[str]:
    """The tables that lacked them. It is logged, as verification will no longer show that they did."""
    caller.require(Permission.ADMINISTER)
    if read_reason(reason) is None:
        raise invalid("reason", "Say why the triggers were missing.")
    with changing_accounts(database) as connection:
        if tables := unprotected_tables(connection):
            try:
                for table in tables:
                    protect(connection, table)
            except exc.ProgrammingError:
                raise Conflict("not_the_owner", "Only the tables' owner can put their triggers back.") from None
            if unprotected_tables(connection):
                raise Conflict("triggers_off", "No trigger fires while session_replication_role is replica. Reset it.")
            log_occurrence(connection, caller.actor, TRIGGERS_RESTORED, "", tables=tables, reason=reason)
        return tables


def verify_export(raw: bytes, head: str | None = None) -> Verification:
    """Verifies JSON Lines with no database."""
    lines = re.split(r"\r\n|\r|\n", decode_json_text(raw))
    documents = [_event_on_line(number, line) for number, line in enumerate(lines, start=1) if line.strip()]
    if not documents:
        raise InvalidInput(Fault((), "The export holds no events."))
    trial_id = documents[0].get("trial_id") if isinstance(documents[0], dict) else None
    return Verifier(trial_id if isinstance(trial_id, str) else None).verify(documents, receipt=read_receipt(head))


def _event_on_line(number: int, line: str) -> Any:
    """The document, or why it cannot be read: the events before it are still verified."""
    try:
        return read_json(line, any_size=True)
    except InvalidInput as error:
        return InvalidInput(Fault((), f"Line {number} of the export is not one event as JSON. {error}"))
