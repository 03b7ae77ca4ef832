"""Every trial at a glance, with those that need attention first. One query, however many trials there are."""

import json
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import Row

from app.audit.documents import Standing, TrialDecision
from app.db.database import Database
from app.db.tables import redcap_connectors, trials
from app.reports.words import ROUTINE_FLAGS, flag_title
from app.services.access import Caller, Permission
from app.services.imports import sync_error
from app.services.trial_store import TRIALS_IN_FULL, StoredTrial, read_amendment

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
    """With its sign-off, but not the list of its signatures."""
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


def _sign_off(row: Row[Any]) -> Any:
    signature = json.loads(row.sign_off or "null")
    return signature if signature and signature["decision_sequence"] == row.decision_sequence else None


def _attention(row: Row[Any], standing: Standing) -> Attention:
    is_signed = _sign_off(row) is not None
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
        judged = [(row, _attention(row, StoredTrial(connection, row).standing)) for row in rows]
    matching = [
        (row, attention)
        for row, attention in judged
        if status in ("", row.status) and search.casefold() in f"{row.id} {row.title or ''}".casefold()
    ]
    matching.sort(key=lambda pair: (pair[1].rank, pair[0].id))
    entries = [
        Entry(
            id=row.id,
            title=row.title,
            decision=TrialDecision.model_validate({**json.loads(row.decision), "sign_off": _sign_off(row)}),
            max_sample_size=read_amendment(row.amendment).protocol.max_sample_size,
            attention=attention,
            updated_at=row.updated_at,
        )
        for row, attention in matching[(page - 1) * PAGE_SIZE : page * PAGE_SIZE]
    ]
    return Portfolio(entries, len(matching), len(rows), sum(bool(attention) for _, attention in judged))
