"""Makes a change safe to send again: by its Idempotency-Key, or else by what it says."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar, cast

from pydantic import BaseModel
from pydantic_core import to_jsonable_python
from sqlalchemy import Connection, bindparam, select

from app.audit.documents import TrialDecision
from app.core.caching import cached_property
from app.core.faults import invalid
from app.db.columns import now
from app.db.database import take_turns
from app.db.tables import requests
from app.services.errors import Conflict
from app.services.trial_store import Revisions, StoredTrial
from app.trial.records import InForce, LoggedDecision

AnswerT = TypeVar("AnswerT", bound=BaseModel)

_BY_KEY = select(requests).where(requests.c.key_hash == bindparam("key_hash"))
_BY_CONTENT = select(requests.c.number).where(requests.c.fingerprint == bindparam("fingerprint")).limit(1)
_INSERT = requests.insert()


@dataclass(frozen=True)
class Terms:
    """How a change is asked for."""

    revisions: Revisions = None
    key: str | None = None
    dry_run: bool = False


PLAINLY = Terms()


@dataclass(frozen=True)
class Written(Generic[AnswerT]):
    answer: AnswerT
    revision: int | None
    """The trial's revision that the answer belongs to. None for an answer that is out of date."""
    created: bool = True
    """False if the request repeated what was stored, or was a dry run, and nothing was written."""
    is_replayed: bool = False
    """Its Idempotency-Key had been answered before."""

    def as_told_of(self, trial: StoredTrial) -> "Written[AnswerT]":
        """Changes count in events. This gives the revision as callers know it."""
        skipped = trial.row.numbered_from
        return replace(self, revision=self.revision + skipped) if skipped and self.revision is not None else self


@dataclass(frozen=True)
class Request(Generic[AnswerT]):
    actor: str
    trial_id: str
    kind: str
    content: Any
    """Everything that it says. Never a password: a hash of that could be guessed."""
    answer_type: type[AnswerT]
    terms: Terms
    signer: str | None = None
    """For a signature: it is the same request whichever key carries it."""
    can_undo: bool = False
    """Sent again late, it could undo what has happened since."""
    present: Callable[[StoredTrial], AnswerT] | None = None
    """How the trial stands, for an answer that gives a dose but holds no decision."""

    @cached_property
    def _fingerprint(self) -> str:
        return _hash(self.signer or self.actor, self.trial_id, self.kind, to_jsonable_python(self.content))

    @cached_property
    def _key_hash(self) -> str | None:
        return None if self.terms.key is None else _hash(self.actor, self.terms.key)

    def wait_for_its_twins(self, connection: Connection) -> None:
        """The same key may be on its way to another trial, whose lock is not this one's."""
        if self._key_hash:
            take_turns(connection, f"request {self._key_hash}")

    def key_is_used(self, connection: Connection) -> bool:
        return bool(self._key_hash and connection.execute(_BY_KEY, {"key_hash": self._key_hash}).first())

    def earlier_answer(self, connection: Connection, trial: StoredTrial | None) -> Written[AnswerT] | None:
        """As it was first given, but with the present dose in force. Raises InvalidInput if the key was another's."""
        row = self._key_hash and connection.execute(_BY_KEY, {"key_hash": self._key_hash}).first()
        if not row:
            return None
        if row.fingerprint != self._fingerprint or trial is None:
            raise invalid("Idempotency-Key", "This key was already used for another request. Use a new one for each.")
        answer = with_in_force(self.answer_type.model_validate_json(row.answer), trial.in_force)
        answer = with_its_decision(answer, trial.safe_today)
        written = Written(answer, row.revision if row.revision == trial.row.revision else None, row.created)
        # A client that knows nothing of `in_force` would dose from the original answer.
        is_overtaken = trial.is_halted or (self.present and trial.in_force.dose is None)
        if is_overtaken and (present := self._at_present(answer, trial)):
            written = Written(present, trial.row.revision, row.created)
        return replace(as_dry_run(written, written.revision) if self.terms.dry_run else written, is_replayed=True)

    def _at_present(self, answer: AnswerT, trial: StoredTrial) -> AnswerT | None:
        """None for an answer that gives no advice."""
        if self.present:
            return self.present(trial)
        if isinstance(answer, TrialDecision):
            return cast(AnswerT, trial.decision)
        return answer.model_copy(update={"decision": trial.decision}) if hasattr(answer, "decision") else None

    def was_sent_before(self, connection: Connection) -> bool:
        return self.can_undo and connection.execute(_BY_CONTENT, {"fingerprint": self._fingerprint}).first() is not None

    def is_meant_anew(self, trial: StoredTrial) -> bool:
        return self.terms.key is not None or trial.revision in (self.terms.revisions or ())

    def remember(self, connection: Connection, written: Written[AnswerT]) -> None:
        answer = written.answer.model_dump_json() if self._key_hash else None
        about = {"trial_id": self.trial_id, "fingerprint": self._fingerprint, "key_hash": self._key_hash}
        outcome = {"answer": answer, "created": written.created, "revision": written.revision, "created_at": now()}
        connection.execute(_INSERT, about | outcome)


def superseded() -> Conflict:
    return Conflict(
        "request_superseded",
        "This repeats an earlier request, and the trial has changed since: applying it again could undo that change. "
        "If you mean it anew, read the trial and send its ETag as If-Match, or use a new Idempotency-Key.",
    )


def _hash(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def _updated(answer: AnswerT, **values: Any) -> AnswerT:
    """In the answer and in the decision that it may hold, as far as they have these fields."""
    own = {name: value for name, value in values.items() if name in type(answer).model_fields}
    if isinstance(decision := getattr(answer, "decision", None), BaseModel):
        own["decision"] = _updated(decision, **values)
    return answer.model_copy(update=own)


def with_its_decision(answer: AnswerT, changed: Callable[[LoggedDecision], LoggedDecision]) -> AnswerT:
    """The answer may be a decision, hold one, or neither."""
    if isinstance(answer, LoggedDecision):
        return cast(AnswerT, changed(answer))
    held = getattr(answer, "decision", None)
    return answer.model_copy(update={"decision": changed(held)}) if isinstance(held, LoggedDecision) else answer


def with_in_force(answer: AnswerT, in_force: InForce) -> AnswerT:
    return _updated(answer, in_force=in_force)


def as_dry_run(written: Written[AnswerT], revision: int | None) -> Written[AnswerT]:
    """An event that was never stored gives no receipt."""
    receipt = {"audit_head": ""} if written.created else {}
    return Written(_updated(written.answer, dry_run=True, **receipt), revision, created=False)
