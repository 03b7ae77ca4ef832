"""Makes a restored database safe to serve, in one transaction."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated

from pydantic import Field
from sqlalchemy import Connection

from app.audit.accounts import account_state, log_account, log_occurrence, take_the_log
from app.audit.events import timestamp
from app.audit.restores import DATABASE_RESTORED
from app.core.fields import Model, Name, Reason
from app.db.columns import now
from app.db.tables import api_keys, redcap_connectors, sessions, trials, users
from app.db.webhook_tables import webhooks
from app.services.access import TrialId
from app.services.hashing import hash_password, new_password
from app.services.outbox import order_after, withdraw_pending
from app.services.restores.credentials import Credential
from app.services.restores.losses import ReplacedTrial, both
from app.services.restores.survey import Survey
from app.services.trial_change import TrialChange
from app.trial import happenings
from app.trial.records import Restore

_MARGIN = 1000
_UNCONFIRMED = "Nobody confirmed it when a backup was restored."


class Order(Model):
    """What the operator asks for."""

    by: Name
    reason: Reason
    lost_trials: Annotated[tuple[TrialId, ...], Field(max_length=1000)] = ()
    """Registered since the backup, where no replaced database says so."""
    despite_damage: bool = False


@dataclass(frozen=True)
class RestoredTrial:
    id: str
    status: str
    is_held: bool
    """If not, it has ended, and is flagged."""
    decision_sequence: int
    audit_head: str


@dataclass(frozen=True)
class Marked:
    trials: list[RestoredTrial]
    lost_trials: list[str]
    kept: list[Credential]
    ended: list[Credential]
    void_passwords: list[str]
    withdrawn_messages: int


@dataclass(frozen=True)
class _Marking:
    connection: Connection
    actor: str
    order: Order
    survey: Survey
    backup_sha256: str | None
    time: datetime

    def record(self, registered_at: datetime, highest_known: int, replaced: ReplacedTrial | None) -> Restore:
        # Receivers ignore a decision whose number is not their highest, and the lost numbers may be unknown, even those
        # of an earlier restore. But no trial averages a change each second, so its age is above them all.
        age = int((self.time - registered_at).total_seconds())
        return Restore(
            restored_at=timestamp(self.time),
            data_as_of=self.survey.data_as_of,
            restored_by=self.order.by,
            reason=self.order.reason,
            backup_sha256=self.backup_sha256,
            numbered_from=_MARGIN + max(age, highest_known, replaced.highest_number if replaced else 0),
            loss=replaced.loss if replaced else None,
        )

    def hold(self, trial_id: str, ends_redcap: bool) -> RestoredTrial:
        behind = trials.c.id == trial_id, trials.c.messages < order_after(self.time)
        self.connection.execute(trials.update().where(*behind), {"messages": order_after(self.time)})
        trial = TrialChange(self.connection, trial_id, self.actor, None)
        ledger = trial.ledger
        restore = self.record(trial.row.created_at, trial.revision, self.survey.replaced.trials.get(trial_id))
        if unchecked := ledger.restore:
            earlier = {"data_as_of": unchecked.data_as_of, "loss": both(unchecked.loss, restore.loss)}
            restore = restore.model_copy(update=earlier)
        changes = [ledger.note_restore(restore)]
        if ends_redcap:
            # No pull is left to end a failure, and the hold now does its work.
            changes += [ledger.source_recovered()] if trial.row.source_ceiling is not None else []
            link = {"before": json.loads(trial.row.redcap), "after": None}
            changes.append(happenings.Happening(happenings.REDCAP_DISCONNECTED, link))
            self.connection.execute(redcap_connectors.delete().filter_by(trial_id=trial_id))
        decision = trial.conclude(*changes).answer
        return RestoredTrial(
            trial_id, decision.status, decision.action != "stop", decision.sequence, decision.audit_head
        )

    def lost(self, trial_id: str) -> Restore:
        """What will hold a trial that the backup lacks, if it is registered again."""
        replaced, earlier = self.survey.replaced.trials.get(trial_id), self.survey.replaced.lost_before.get(trial_id)
        registered_at = replaced.registered_at if replaced else datetime.fromisoformat(self.survey.data_as_of)
        restore = self.record(registered_at, earlier.numbered_from if earlier else 0, replaced)
        return restore.model_copy(update={"loss": earlier.loss}) if earlier and not replaced else restore

    def end(self, credential: Credential) -> None:
        kind, name = credential.kind, credential.name
        if kind == "redcap":
            return
        unconfirmed = {"enabled": False, "disabled_reason": _UNCONFIRMED}
        verb, change = {
            "key": ("revoked", api_keys.update().where(api_keys.c.id == name).values(revoked_at=self.time)),
            "user": ("disabled", users.update().filter_by(username=name).values(disabled_at=self.time)),
            "webhook": ("disabled", webhooks.update().filter_by(id=name).values(unconfirmed)),
        }[kind]
        before = account_state(self.connection, kind, name)
        self.connection.execute(change)
        log_account(self.connection, self.actor, kind, verb, name, before, reason=_UNCONFIRMED)

    def void_password(self, username: str) -> None:
        before, unknown = account_state(self.connection, "user", username), hash_password(new_password(), username)
        self.connection.execute(users.update().filter_by(username=username), {"secret_hash": unknown})
        log_account(self.connection, self.actor, "user", "password_voided", username, before)


def mark(
    connection: Connection,
    actor: str,
    order: Order,
    survey: Survey,
    confirmed: Collection[Credential],
    backup_sha256: str | None,
) -> Marked:
    take_the_log(connection)
    marking = _Marking(connection, actor, order, survey, backup_sha256, now())
    kept = [each for each in survey.credentials if each in confirmed]
    ended = [each for each in survey.credentials if each not in confirmed]
    lost = sorted({*survey.lost_trials, *order.lost_trials} - set(survey.trials))
    about = marking.record(marking.time, 0, None).model_dump(exclude={"numbered_from", "loss"})
    about |= {"kept": list(map(str, kept)), "ended": list(map(str, ended)), "damage": survey.damage}
    about["lost_trials"] = {name: marking.lost(name).model_dump(mode="json") for name in lost}
    log_occurrence(connection, actor, DATABASE_RESTORED, "", **about)
    connection.execute(sessions.delete())
    withdrawn = withdraw_pending(connection)
    # Before any webhook is disabled, so that one which is enabled later first hears of the hold.
    links = {each.name for each in ended if each.kind == "redcap"}
    held = [marking.hold(trial_id, trial_id in links) for trial_id in survey.trials]
    for credential in ended:
        marking.end(credential)
    # Enabling a user later must not bring back a password that nobody vouched for.
    voided = sorted({*survey.changed_passwords, *(each.name for each in ended if each.kind == "user")})
    for username in voided:
        marking.void_password(username)
    return Marked(held, lost, kept, ended, voided, withdrawn)
