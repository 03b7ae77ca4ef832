"""A log as an inspector reads it: verified, filtered and in words. A trial id of None means the accounts log."""

from collections.abc import Iterator

from sqlalchemy import select

from app import __version__
from app.audit.events import Event
from app.audit.failures import Verification
from app.audit.narrative import narrate
from app.audit.selection import Selection, people_in
from app.audit.store import read_events
from app.audit.verification import Verifier, with_triggers_checked
from app.core.wording import counted
from app.db.columns import now
from app.db.database import Database
from app.db.tables import trials
from app.reports.audit_trail import Entry, Finding, Mark, Trail, audit_trail_pdf
from app.reports.words import moment
from app.services.access import Caller
from app.services.audit import open_log, read_receipt
from app.trial.happenings import DECISION_MADE


def read_trail(
    database: Database,
    caller: Caller,
    trial_id: str | None,
    selection: Selection,
    *,
    limit: int,
    last: int | None = None,
    head: str | None = None,
) -> Trail:
    """The newest `limit` events that match, up to the event `last`. They are the very ones that were verified."""
    with open_log(database, caller, trial_id) as connection:
        documents, receipt = list(read_events(connection, trial_id)), read_receipt(head)
        verifier = Verifier(trial_id)
        verification = with_triggers_checked(verifier.verify(documents, connection, receipt), connection)
        title = connection.scalar(select(trials.c.title).filter_by(id=trial_id)) if trial_id else None
    events = [Event(**document) for document in documents]
    matching = [event for event in events if selection.takes(event)]
    shown = [event for event in matching if last is None or event.sequence <= last][-limit:]
    receipted = verifier.hashes.index(receipt) + 1 if receipt in verifier.hashes else None
    return Trail(
        name=trial_id or "Accounts log",
        title=title,
        findings=list(_findings(verification, receipt, receipted)),
        head=verification.head,
        passed=verification.events,
        length=len(events),
        terms=selection.in_words(of_accounts=trial_id is None),
        matching=[event.sequence for event in matching],
        entries=[_entry(event, verification) for event in reversed(shown)],
        actors=sorted({party for event in events for party in people_in(event)}),
    )


def trail_pdf(trail: Trail, caller: Caller) -> bytes:
    printed = f"Made on {moment(now())} for {caller.actor}, by Doseward {__version__}, which verified the log then."
    return audit_trail_pdf(trail, printed)


def _findings(verification: Verification, receipt: str | None, receipted: int | None) -> Iterator[Finding]:
    if failure := verification.failure:
        data = "this trial's data" if verification.trial_id else "these records"
        lines = [f"Event {failure.sequence}: {failure.detail}" if failure.sequence else failure.detail]
        lines += [f"Also, {each}" if each.sequence else f"Also: {each}" for each in verification.other_failures]
        yield Finding("bad", f"The log does not verify. Do not rely on {data} until that is explained.", lines)
    else:
        said = f"{counted(verification.events, 'event')} form an unbroken chain, and the stored data agrees with it."
        if replayed := verification.decisions_replayed:
            same = replayed - len(verification.not_reproduced)
            said += f" Of {counted(replayed, 'decision')}, {same} came out the same when recomputed."
        receipts = [f"The receipt {receipt} is the hash of event {receipted}."] if receipted else []
        yield Finding("good", "The log verifies.", [said, *receipts])
    if verification.not_reproduced:
        advice = (
            "A corrected rule explains this, but so would a log that was rewritten with new hashes: this check cannot "
            "tell them apart. To do so, check a receipt from that time, or replay the log with its own release."
        )
        lines = [f"Event {each.event}: {each} ({each.made_by})" for each in verification.not_reproduced]
        yield Finding("warn", "Made under older rules, and not reproduced today.", [advice, *lines])


def _mark(sequence: int, verification: Verification) -> Mark:
    failures = [verification.failure, *verification.other_failures]
    if any(failure and failure.sequence == sequence for failure in failures):
        return "altered"
    if sequence > verification.events:
        return "unverified"
    return "older" if any(each.event == sequence for each in verification.not_reproduced) else ""


def _entry(event: Event, verification: Verification) -> Entry:
    decision = event.data.get("sequence") if event.type == DECISION_MADE else None
    return Entry(
        sequence=event.sequence,
        time=f"{event.recorded_at[:10]} {event.recorded_at[11:19]} UTC",
        actor=event.actor,
        # As text, whatever an altered event holds.
        **{name: str(value) for name, value in vars(narrate(event)).items()},
        hash=event.hash,
        mark=_mark(event.sequence, verification),
        decision=decision if isinstance(decision, int) else None,
    )
