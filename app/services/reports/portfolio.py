"""Every trial at a glance, with those that need attention first. One query, however many trials there are."""

import json
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import Row

from app.audit.documents import Standing, TrialDecision
from app.db.database import Database
from app.db.tables import redcap_connectors, trials
from app.reports.verdict import Verdict
from app.reports.words import ROUTINE_FLAGS, flag_title
from app.services.access import Caller, Permission
from app.services.imports import sync_error
from app.services.trial_store import TRIALS_IN_FULL, StoredTrial

PAGE_SIZE = 50

_QUERY = TRIALS_IN_FULL.add_columns(redcap_connectors.c.last_error, redcap_connectors.c.next_pull_at).outerjoin(
    redcap_connectors, redcap_connectors.c.trial_id == trials.c.id
)


@dataclass(frozen=True)
class Attention:
    sync_failed: bool
    flags: tuple[str, ...]
    unsigned: bool
    outdated: bool

    @property
    def rank(self) -> tuple[bool, ...]:
        return not self.outdated, not self.sync_failed, not self.flags, not self.unsigned

    def __bool__(self) -> bool:
        return self.sync_failed or self.outdated or self.unsigned or bool(self.flags)


@dataclass(frozen=True)
class Entry:
    id: str
    title: str | None
    decision: TrialDecision
    verdict: Verdict
    max_sample_size: int
    attention: Attention
    updated_at: datetime


@dataclass(frozen=True)
class Portfolio:
    entries: list[Entry]
    """One page of those that match."""
    matching: int
    total: int
    needing_attention: int


def _attention(row: Row[Any], standing: Standing) -> Attention:
    is_signed = standing.in_force is not None and standing.in_force.signed
    # Once the end is signed, what led to it needs nothing more.
    is_settled = is_signed and row.status in ("completed", "stopped")
    codes = [] if is_settled else [flag["code"] for flag in json.loads(row.decision)["safety_flags"]]
    codes += [flag.code for flag in standing.new_flags]
    flags = tuple(dict.fromkeys(flag_title(code) for code in codes if code not in ROUTINE_FLAGS))
    return Attention(
        sync_error(row.last_error, row.next_pull_at) is not None,
        flags,
        unsigned=not is_signed and row.status != "waiting",
        outdated=standing.outdated,
    )


def portfolio(database: Database, caller: Caller, search: str = "", status: str = "", page: int = 1) -> Portfolio:
    caller.require(Permission.READ)
    with database.lookup() as connection:
        rows = connection.execute(
            _QUERY if caller.trials is None else _QUERY.where(trials.c.id.in_(caller.trials))
        ).all()
        judged = [
            (trial, _attention(trial.row, trial.standing)) for trial in (StoredTrial(connection, row) for row in rows)
        ]
    matching = [
        (trial, attention)
        for trial, attention in judged
        if status in ("", trial.row.status) and search.casefold() in f"{trial.id} {trial.row.title or ''}".casefold()
    ]
    matching.sort(key=lambda pair: (pair[1].rank, pair[0].id))
    entries = [_entry(*pair) for pair in matching[(page - 1) * PAGE_SIZE : page * PAGE_SIZE]]
    return Portfolio(entries, len(matching), len(rows), sum(bool(attention) for _, attention in judged))


def _entry(trial: StoredTrial, attention: Attention) -> Entry:
    decision, row = trial.unsigned_decision.model_copy(update=dict(trial.standing)), trial.row
    return Entry(
        row.id, row.title, decision, Verdict.of(decision), trial.protocol.max_sample_size, attention, row.updated_at
    )
