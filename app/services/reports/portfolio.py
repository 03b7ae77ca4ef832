"""Every trial at a glance, with those that need attention first. The number of queries is fixed."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, Row, Table, select

from app.audit.documents import TrialDecision
from app.core.cohorts import Cohort
from app.db.columns import today
from app.db.database import Database
from app.db.tables import cohorts, protocols, redcap_connectors, trials
from app.reports.verdict import Verdict
from app.reports.words import ROUTINE_FLAGS, flag_title, shown_status
from app.services.access import Caller, Permission
from app.services.imports import sync_error
from app.services.trial_store import TRIALS_TO_LIST, ListedTrial, StoredTrial, history_of
from app.services.trials import trial_enrolment
from app.trial.enrolment import Enrolment

PAGE_SIZE = 50
_UNFLAGGED = {"unverified": "Unverified", "sentinel_toxicity": "A sentinel's toxicity", "reopening": "Reopened"}
"""The restraints that may stand with no flag of their own."""

_QUERY = TRIALS_TO_LIST.add_columns(redcap_connectors.c.last_error, redcap_connectors.c.next_pull_at).outerjoin(
    redcap_connectors, redcap_connectors.c.trial_id == trials.c.id
)


@dataclass(frozen=True)
class Attention:
    sync_failed: bool
    flags: tuple[str, ...]
    unsigned: bool
    outdated: bool
    overdue: int
    restored: bool

    @property
    def rank(self) -> tuple[bool, ...]:
        return (
            not self.restored,
            not self.outdated,
            not self.sync_failed,
            not self.flags,
            not self.overdue,
            not self.unsigned,
        )

    def __bool__(self) -> bool:
        return self.sync_failed or self.outdated or self.unsigned or bool(self.flags or self.overdue)


@dataclass(frozen=True)
class Entry:
    id: str
    title: str | None
    decision: TrialDecision
    verdict: Verdict
    max_sample_size: int
    enrolment: Enrolment
    attention: Attention
    updated_at: datetime


@dataclass(frozen=True)
class Portfolio:
    entries: list[Entry]
    """One page of those that match."""
    matching: int
    total: int
    needing_attention: int


def _overdue(trial: StoredTrial, pending: list[Row[Any]]) -> int:
    subjects = (each for row in pending for each in Cohort.model_validate_json(row.outcomes).subjects or ())
    ends = (each.window_ends_on(trial.protocol.dlt_window_days) for each in subjects if each.outcome == "pending")
    return sum(end is not None and end < today() for end in ends)


def _by_trial(connection: Connection, table: Table, *conditions: Any) -> dict[str, list[Row[Any]]]:
    found = defaultdict(list)
    for row in connection.execute(select(table).where(*conditions).order_by(*table.primary_key)):
        found[row.trial_id].append(row)
    return found


def _attention(trial: StoredTrial, overdue: int) -> Attention:
    row, standing, decision = trial.row, trial.standing, trial.unsigned_decision
    is_signed = standing.in_force is not None and standing.in_force.signed
    # Once the end is signed, what led to it needs nothing more.
    is_settled = is_signed and decision.status in ("completed", "stopped")
    codes, seeks_obd = [flag.code for flag in decision.safety_flags if not is_settled], decision.seeks_obd
    flags = tuple(dict.fromkeys(flag_title(code, seeks_obd) for code in codes if code not in ROUTINE_FLAGS))
    new = dict.fromkeys(
        flag_title(flag.code, seeks_obd) for flag in standing.new_flags if flag.code not in ROUTINE_FLAGS
    )
    flags += tuple(f"A new decision would say: {title}" for title in new)
    flags += tuple(title for code, title in _UNFLAGGED.items() if trial.in_force.is_under(code) and not is_settled)
    if standing.in_force and standing.in_force.cautions and not is_settled:
        flags += ("Signed against a caution",)
    return Attention(
        sync_error(row.last_error, row.next_pull_at) is not None,
        flags,
        unsigned=not is_signed and (decision.status != "waiting" or trial.in_force.basis != "advice"),
        outdated=standing.outdated,
        overdue=overdue,
        restored=standing.in_force is not None and standing.in_force.basis == "restore",
    )


def portfolio(database: Database, caller: Caller, search: str = "", status: str = "", page: int = 1) -> Portfolio:
    caller.require(Permission.READ)
    with database.read() as connection:
        rows = connection.execute(
            _QUERY if caller.trials is None else _QUERY.where(trials.c.id.in_(caller.trials))
        ).all()
        pending = _by_trial(connection, cohorts, ~cohorts.c.voided, cohorts.c.outcomes.contains('"pending"'))
        judged = [
            (trial, _attention(trial, _overdue(trial, pending[trial.id])))
            for trial in (ListedTrial(connection, row) for row in rows)
        ]
        matching = [pair for pair in judged if _matches(pair[0], search, status)]
        matching.sort(key=lambda pair: (pair[1].rank, pair[0].id))
        shown = matching[(page - 1) * PAGE_SIZE : page * PAGE_SIZE]
        ids = [trial.id for trial, _ in shown]
        versions, reported = (_by_trial(connection, each, each.c.trial_id.in_(ids)) for each in (protocols, cohorts))
    entries = [
        _entry(trial, attention, trial_enrolment(trial, history=history_of(versions[trial.id], reported[trial.id])))
        for trial, attention in shown
    ]
    return Portfolio(entries, len(matching), len(rows), sum(bool(attention) for _, attention in judged))


def _matches(trial: StoredTrial, search: str, status: str) -> bool:
    shown = shown_status(trial.unsigned_decision.status, trial.standing.in_force)
    return status in ("", shown) and search.casefold() in f"{trial.id} {trial.row.title or ''}".casefold()


def _entry(trial: StoredTrial, attention: Attention, enrolment: Enrolment) -> Entry:
    decision, row = trial.unsigned_decision.model_copy(update=dict(trial.standing)), trial.row
    return Entry(
        row.id,
        row.title,
        decision,
        Verdict.of(decision),
        trial.protocol.max_sample_size,
        enrolment,
        attention,
        row.updated_at,
    )
