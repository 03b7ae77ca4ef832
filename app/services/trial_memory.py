"""What this process remembers of its trials, so that a change costs the same however long the trial is.

Nothing here can go stale. A recollection holds for one hash of the log, and a position for the cohorts that led to it.
"""

import threading
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from cachetools import LRUCache
from sqlalchemy import Connection

from app.audit.documents import Signature, TrialDecision, decision_of, signature_of
from app.audit.events import Event, hash_of
from app.audit.projection import Projection
from app.audit.store import read_events
from app.core.amendment import Amendment
from app.core.cohorts import Cohort
from app.core.registry import DesignClass, registry
from app.db.batches import Write
from app.db.tables import cohorts, decisions, protocols, trials
from app.trial import happenings
from app.trial.happenings import Happening
from app.trial.history import Entry, History
from app.trial.minutes import Minutes, amendment_in
from app.trial.openings import Opening
from app.trial.records import Guidance, LoggedDecision
from app.trial.review import with_lost_warnings

# Counted in cohorts. A trial's protocol and latest decision weigh about as much as a few of them.
_ROOM, _WEIGHT_OF_A_TRIAL = 10_000, 4


@dataclass(frozen=True)
class Recollection:
    """A trial as its log has it, up to one event."""

    revision: int = 0
    head: str | None = None
    versions: tuple[Amendment, ...] = ()
    entries: tuple[Entry, ...] = ()
    guidance: tuple[Guidance | None, ...] = ()
    signatures: tuple[Signature, ...] = ()
    minutes: Minutes = field(default_factory=Minutes)
    decision: TrialDecision | None = None
    carried: LoggedDecision | None = None
    """That decision, with the warnings that the next one takes over."""
    ever_named: frozenset[str] = frozenset()
    """The key of every subject that a cohort has had."""
    row: Mapping[str, Any] = field(default_factory=dict)
    """What the trial's row must hold, with its latest `decision` and `amendment`."""
    cohort_rows: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)

    def after(self, events: Sequence[Event], writes: Iterable[Write], folded: Minutes | None = None) -> "Recollection":
        """`folded` saves the work, where a ledger has been told of these very events."""
        versions, entries, guidance = list(self.versions), list(self.entries), list(self.guidance)
        signatures, minutes, named = list(self.signatures), self.minutes, self.ever_named
        decision, carried = self.decision, self.carried
        for event in events:
            data, happening = event.data, Happening(event.type, event.data)
            if event.type == happenings.DECISION_MADE:
                decision = decision_of(event)
                carried = with_lost_warnings(None if carried and minutes.has_signed(carried) else carried, decision)
                minutes = folded or minutes.decided(decision)
                continue
            minutes = folded or minutes.after(happening)
            if event.type in (happenings.TRIAL_REGISTERED, happenings.PROTOCOL_AMENDED):
                versions.append(amendment_in(happening))
            elif event.type == happenings.COHORT_REPORTED:
                cohort, opening = _cohort_in(data)
                entries.append(Entry(cohort, data["protocol_version"], opening=opening))
                guidance.append(data["guidance"] and Guidance.model_validate(data["guidance"]))
            elif event.type.startswith("cohort."):
                (cohort, opening), index = _cohort_in(data), data["number"] - 1
                entries[index] = entries[index].revised(cohort, voided=data["after"]["voided"], opening=opening)
            elif event.type == happenings.DECISION_SIGNED:
                signatures.append(signature_of(event))
            if event.type.startswith("cohort.") and (subjects := entries[data["number"] - 1].cohort.subjects):
                named |= {each.key for each in subjects}
        return Recollection(
            events[-1].sequence,
            events[-1].hash,
            tuple(versions),
            tuple(entries),
            tuple(guidance),
            tuple(signatures),
            minutes,
            decision,
            carried,
            named,
            *self._rows_after(writes),
        )

    def _rows_after(self, writes: Iterable[Write]) -> tuple[dict[str, Any], dict[int, Mapping[str, Any]]]:
        row, cohort_rows = dict(self.row), dict(self.cohort_rows)
        for table, values, _ in writes:
            if table is trials:
                row |= values
            elif table is cohorts:
                cohort_rows[values["number"]] = {**cohort_rows.get(values["number"], {}), **values}
            elif table in (decisions, protocols):
                row |= {name: values[name] for name in ("decision", "amendment") if name in values}
        return row, cohort_rows


def _cohort_in(data: happenings.Data) -> tuple[Cohort, Opening | None]:
    opening = data["after"].get("opening")
    return Cohort.model_validate(data["after"]["outcomes"]), Opening.model_validate(opening) if opening else None


def _weight(trial: Recollection | History) -> int:
    return len(trial.entries) + _WEIGHT_OF_A_TRIAL


_lock = threading.Lock()
_recollections: LRUCache[str, Recollection] = LRUCache(_ROOM, _weight)
_histories: LRUCache[tuple[str, DesignClass | None], History] = LRUCache(_ROOM, _weight)


def recall(connection: Connection, trial_id: str, revision: int, head: str) -> Recollection | None:
    """Reads only the events that this process has not seen. None if the log is damaged, or does not reach `head`."""
    with _lock:
        known = _recollections.get(trial_id)
    if known and known.head == head:
        return known
    found = _caught_up(connection, trial_id, known, head) if known and known.revision < revision else None
    if found := found or _caught_up(connection, trial_id, Recollection(), head):
        remember(trial_id, found)
    return found


def _caught_up(connection: Connection, trial_id: str, known: Recollection, head: str) -> Recollection | None:
    projection, last, events = Projection(trial_id), known.head, []
    try:
        for document in list(read_events(connection, trial_id, known.revision)):
            if document["previous_hash"] != last or document["hash"] != hash_of(document):
                return None
            events.append(Event(**document))
            projection.add(events[-1])
            if (last := document["hash"]) == head:
                return known.after(events, projection.writes())
    except (ValueError, LookupError, TypeError):
        pass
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
