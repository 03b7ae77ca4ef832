"""What a backup holds, whether it can be trusted, and what the replaced database says has happened since."""

from contextlib import suppress
from dataclasses import dataclass, field

from sqlalchemy import ColumnElement, Connection, exc, func, select

from app.audit.events import Event, timestamp
from app.audit.restores import DATABASE_RESTORED
from app.audit.store import logged_trials, read_events
from app.audit.verification import Verifier
from app.core.faults import InvalidInput
from app.db.columns import now
from app.db.database import Database, DatabaseProblem
from app.db.tables import audit_events, trials
from app.services.errors import Conflict
from app.services.restores.credentials import Credential, Rows, changed_passwords, credentials_in, made_since, read_rows
from app.services.restores.losses import ReplacedTrial
from app.services.trial_store import StoredTrial, trial_row
from app.trial.records import Restore

# The replaced database is often a damaged one, and can hold anything.
_UNREADABLE = (DatabaseProblem, exc.DBAPIError, InvalidInput, ValueError, LookupError, TypeError, AttributeError)


@dataclass
class Replaced:
    """As much as could be read."""

    accounts: Rows | None = None
    trials: dict[str, ReplacedTrial | None] = field(default_factory=dict)
    lost_before: dict[str, Restore] = field(default_factory=dict)
    """The trials that its own restores had lost."""
    problem: str | None = None
    """Why it says nothing, or less than all."""


@dataclass(frozen=True)
class Survey:
    data_as_of: str
    trials: list[str]
    damage: list[str]
    """Each log that does not verify."""
    credentials: list[Credential]
    changed_passwords: list[str]
    """The users whose password in the backup had been replaced."""
    made_since: list[Credential]
    replaced: Replaced

    @property
    def lost_trials(self) -> list[str]:
        return sorted({*self.replaced.trials, *self.replaced.lost_before} - set(self.trials))


def survey(backup: Connection, replaced_database: Database | None) -> Survey:
    data_as_of = backup.scalar(select(func.max(audit_events.c.recorded_at)))
    if data_as_of is None:
        raise Conflict("empty_backup", "The backup holds no trial, key or user. Nothing was changed.")
    if data_as_of > timestamp(now()):
        # The numbers that go on after a restore are taken from the clock.
        raise Conflict("clock_behind", f"The backup's last activity, {data_as_of}, is in the future. Set the clock.")
    stored = sorted(backup.scalars(select(trials.c.id)))
    damage = [
        f"{name or 'Keys and users'}: {failure}"
        for name in (None, *sorted({*stored, *logged_trials(backup)}))
        if (failure := Verifier(name).verify(read_events(backup, name), backup).failure)
    ]
    for trial_id in stored:
        _require_runnable(backup, trial_id)
    rows, replaced = read_rows(backup), _read_replaced(backup, replaced_database)
    return Survey(
        data_as_of=data_as_of,
        trials=stored,
        damage=damage,
        credentials=list(credentials_in(rows, replaced.accounts)),
        changed_passwords=list(changed_passwords(rows, replaced.accounts or {})),
        made_since=list(made_since(rows, replaced.accounts or {})),
        replaced=replaced,
    )


def _require_runnable(backup: Connection, trial_id: str) -> None:
    """A hold is a decision, and only the trial's design can make one."""
    try:
        StoredTrial(backup, trial_row(backup, trial_id)).require_design()
    except (Conflict, ValueError) as error:
        raise Conflict("cannot_hold", f"Trial {trial_id} could not be held, so nothing was changed. {error}") from None


def _hashes(connection: Connection, *conditions: ColumnElement[bool]) -> set[str]:
    return set(connection.scalars(select(audit_events.c.hash).where(*conditions)))


def _read_replaced(backup: Connection, database: Database | None) -> Replaced:
    if database is None:
        return Replaced(problem="There is no readable database to compare the backup with.")
    try:
        with database.read() as connection:
            names, beginnings = logged_trials(connection), _hashes(connection, audit_events.c.sequence == 1)
    except _UNREADABLE:
        return Replaced(problem="The replaced database cannot be read.")
    if not beginnings & _hashes(backup, audit_events.c.sequence == 1):
        return Replaced(problem="The replaced database shares no log with the backup: it is another installation's.")
    replaced = Replaced(trials=dict.fromkeys(names))
    with suppress(*_UNREADABLE), database.read() as connection:
        for event in read_events(connection, None, kind=DATABASE_RESTORED):
            replaced.lost_before |= {name: Restore(**each) for name, each in event["data"]["lost_trials"].items()}
        replaced.accounts = read_rows(connection)
    for name in names:
        known = _hashes(backup, audit_events.c.log == name)
        with suppress(*_UNREADABLE), database.read() as connection:
            replaced.trials[name] = ReplacedTrial.of([Event(**each) for each in read_events(connection, name)], known)
    if replaced.accounts is None or None in replaced.trials.values():
        replaced.problem = "Only a part of the replaced database can be read."
    return replaced
