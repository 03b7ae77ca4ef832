"""The transaction of a change to a trial: whose turn it is, and whether the request was seen before."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any, TypeVar

from sqlalchemy import Connection

from app.core.faults import InvalidInput
from app.db.database import Database
from app.services.retries import AnswerT, Request, Written, as_dry_run, superseded
from app.services.trial_change import TrialChange
from app.services.trial_locks import too_busy, turn_at
from app.services.trial_store import head_of

ResultT = TypeVar("ResultT")

# Each lost attempt means that another process stored a change to this very trial.
_ATTEMPTS = 50


class _Overtaken(Exception):
    pass


def changing(
    database: Database,
    trial_id: str,
    actor: str,
    work: Callable[[TrialChange], ResultT],
    request: Request[Any] | None = None,
) -> ResultT:
    """`work` may be run more than once, and all that it writes must go through `log` or `for_writing`.

    SQLite has one write lock for all trials. So there a change is worked out on a snapshot, and takes the lock only
    to write, if the trial is still the same by then. PostgreSQL locks the trial alone.
    """
    with turn_at(database, trial_id):
        for _ in range(_ATTEMPTS):
            with suppress(_Overtaken):
                return _attempt(database, trial_id, actor, work, request)
    raise too_busy(trial_id)


def _attempt(
    database: Database, trial_id: str, actor: str, work: Callable[[TrialChange], ResultT], request: Request[Any] | None
) -> ResultT:
    def start_writing(trial: TrialChange) -> Connection:
        transaction.close()
        locked = transaction.enter_context(database.write())
        if head_of(locked, trial_id) != trial.row.audit_head or (request and request.key_is_used(locked)):
            raise _Overtaken
        return locked

    trial, was_stored, revisions = None, False, request.terms.revisions if request else None
    try:
        with ExitStack() as transaction:
            is_shared = database.sqlite_file is not None
            connection = transaction.enter_context(database.read() if is_shared else database.write())
            if request:
                request.wait_for_its_twins(connection)
            trial = TrialChange(connection, trial_id, actor, revisions, start_writing if is_shared else None)
            result = work(trial)
        was_stored = not (request and request.terms.dry_run)
        return result
    finally:
        if trial:
            trial.memorise(was_stored=was_stored)


def change_trial(
    database: Database, request: Request[AnswerT], apply: Callable[[TrialChange], Written[AnswerT]]
) -> Written[AnswerT]:
    """Stores what `apply` does once for each key, and never for a late repeat. The caller has checked the rights."""

    def work(trial: TrialChange) -> Written[AnswerT]:
        if earlier := request.earlier_answer(trial.connection, trial):
            return earlier
        is_repeat = request.was_sent_before(trial.connection)
        if is_repeat and not request.is_meant_anew(trial):
            return _harmless_repeat(trial, request, apply)
        return settle(trial.for_writing, request, apply(trial), trial.row.revision, is_known=is_repeat)

    return changing(database, request.trial_id, request.actor, lambda trial: work(trial).as_told_of(trial), request)


def _harmless_repeat(
    trial: TrialChange, request: Request[AnswerT], apply: Callable[[TrialChange], Written[AnswerT]]
) -> Written[AnswerT]:
    try:
        written = apply(trial)
    except InvalidInput:
        raise superseded() from None
    if written.created:
        raise superseded()
    return as_dry_run(written, written.revision) if request.terms.dry_run else written


def settle(
    for_writing: Callable[[], Connection],
    request: Request[AnswerT],
    written: Written[AnswerT],
    revision: int | None,
    *,
    is_known: bool = False,
) -> Written[AnswerT]:
    """A dry run takes the very path of the change, and is then rolled back."""
    if request.terms.dry_run:
        for_writing().rollback()
        return as_dry_run(written, revision if written.created else written.revision)
    # Even one that changed nothing: sent again later, it might.
    if request.terms.key is not None or (request.can_undo and not is_known):
        request.remember(for_writing(), written)
    return written
