"""What this process remembers of its trials, so that a change costs the same however long the trial is.

Nothing here can go stale. A recollection holds for one hash of the log, and a position for the cohorts that led to it.
"""

import json
import threading
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache

from cachetools import LRUCache
from sqlalchemy import Connection

from app.audit.documents import Signature, TrialDecision, signature_of
from app.audit.events import Event, hash_of
from app.audit.store import read_outline
from app.core.amendment import Amendment
from app.core.cohorts import Cohort
from app.core.registry import DesignClass, registry
from app.trial import happenings
from app.trial.committee import Committee
from app.trial.history import Entry, History
from app.trial.openings import Opening
from app.trial.records import Guidance

# Counted in cohorts. A trial's protocol and latest decision weigh about as much as a few of them.
_ROOM, _WEIGHT_OF_A_TRIAL = 10_000, 4


@lru_cache(maxsize=256)
def read_amendment(text: str) -> Amendment:
    return Amendment.model_validate_json(text)


@dataclass(frozen=True)
class Recollection:
    """A trial as its log has it, up to one event."""

    revision: int = 0
    head: str | None = None
    versions: tuple[Amendment, ...] = ()
    entries: tuple[Entry, ...] = ()
    guidance: tuple[Guidance | None, ...] = ()
    signatures: tuple[Signature, ...] = ()
    committee: Committee = field(default_factory=Committee)
    decision: TrialDecision | None = None
    """The latest, if this process made it."""
    ever_named: frozenset[str] = frozenset()
    """The key of every subject that a cohort has had."""

    def after(self, events: Iterable[Event], decision: TrialDecision | None = None) -> "Recollection":
        """`decision` is the last among them."""
        versions, entries, guidance = list(self.versions), list(self.entries), list(self.guidance)
        signatures, committee, latest = list(self.signatures), self.committee, self.decision
        revision, head, named = self.revision, self.head, self.ever_named
        for event in events:
            data, revision, head = event.data, event.sequence, event.hash
            if event.type == happenings.TRIAL_REGISTERED:
                versions.append(read_amendment(json.dumps({"protocol": data["protocol"]})))
            elif event.type == happenings.PROTOCOL_AMENDED:
                versions.append(read_amendment(json.dumps(data["after"])))
            elif event.type == happenings.COHORT_REPORTED:
                cohort, opening = _cohort_in(data)
                entries.append(Entry(cohort, data["protocol_version"], opening=opening))
                guidance.append(data["guidance"] and Guidance.model_validate(data["guidance"]))
            elif event.type.startswith("cohort."):
                (cohort, opening), index = _cohort_in(data), data["number"] - 1
                entries[index] = entries[index].revised(cohort, voided=data["after"]["voided"], opening=opening)
            elif event.type == happenings.DECISION_SIGNED:
                signatures.append(signature_of(event))
                committee = committee.after(signatures[-1], cohorts_before=len(entries))
            elif event.type == happenings.DECISION_MADE:
                latest = decision
            if event.type.startswith("cohort.") and (subjects := entries[data["number"] - 1].cohort.subjects):
                named |= {each.key for each in subjects}
        return Recollection(
            revision,
            head,
            tuple(versions),
            tuple(entries),
            tuple(guidance),
            tuple(signatures),
            committee,
            latest,
            named,
        )


def _cohort_in(data: happenings.Data) -> tuple[Cohort, Opening | None]:
    opening = data["after"].get("opening")
    return Cohort.model_validate(data["after"]["outcomes"]), Opening.model_validate(opening) if opening else None


def _weight(trial: Recollection | History) -> int:
    return len(trial.entries) + _WEIGHT_OF_A_TRIAL


_lock = threading.Lock()
_recollections: LRUCache[str, Recollection] = LRUCache(_ROOM, _weight)
_histories: LRUCache[tuple[str, DesignClass | None], History] = LRUCache(_ROOM, _weight)


def recall(connection: Connection, trial_id: str, revision: int, head: str) -> Recollection | None:
    """Reads only the events that this process has not seen. None if the log is damaged, or does not end in `head`."""
    with _lock:
        known = _recollections.get(trial_id)
    if known and known.head == head:
        return known
    found = _caught_up(connection, trial_id, known, head) if known and known.revision < revision else None
    if found := found or _caught_up(connection, trial_id, Recollection(), head):
        remember(trial_id, found)
    return found


def _caught_up(connection: Connection, trial_id: str, known: Recollection, head: str) -> Recollection | None:
    documents, last = read_outline(connection, trial_id, known.revision), known.head
    try:
        for each in documents:
            is_as_hashed = each["type"] == happenings.DECISION_MADE or each["hash"] == hash_of(each)
            if each["previous_hash"] != last or not is_as_hashed:
                return None
            last = each["hash"]
        return known.after(Event(**each) for each in documents) if last == head else None
    except (ValueError, LookupError, TypeError):
        return None


def remember(trial_id: str, recollection: Recollection) -> None:
    with _lock:
        _recollections[trial_id] = recollection


def _key(trial_id: str, history: History) -> tuple[str, DesignClass | None]:
    return trial_id, registry().get(history.protocol.design.name)


def with_known_positions(trial_id: str, history: History) -> History:
    key = _key(trial_id, history)
    with _lock:
        known = _histories.get(key)
    return history.knowing(known) if known else history


def keep_positions(trial_id: str, history: History, *, is_as_stored: bool = True) -> None:
    """Those of a change that was not stored are better than none, but may hold only as far as that change."""
    key, kept = _key(trial_id, history), history.copy()
    with _lock:
        if kept.steps_known and (is_as_stored or key not in _histories):
            _histories[key] = kept
