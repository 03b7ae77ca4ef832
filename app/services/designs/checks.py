"""Warnings about a protocol. They refuse nothing."""

from collections.abc import Sequence
from typing import Any, TypeVar, cast

from app.core.fields import Model, Title, unless_it_is
from app.core.protocol import Protocol, ProtocolDraft
from app.db.database import Database
from app.services.access import Caller, TrialId
from app.services.trial_store import reading
from app.simulation.checks.findings import ProtocolWarning
from app.simulation.checks.review import SECONDS, check_protocol
from app.simulation.deadline import Deadline


class DraftTrial(ProtocolDraft):
    """A trial's fields."""

    id: TrialId | None = None
    """Not needed. It is taken so that a registration can be sent as it is."""
    title: Title | None = None


class ProtocolCheck(Model):
    warnings: tuple[ProtocolWarning, ...]


class WithWarnings(Model):
    warnings: tuple[ProtocolWarning, ...] = unless_it_is(())
    """What `POST /v1/protocols/check` says of the protocol. Left out if that is nothing."""


WarnedT = TypeVar("WarnedT", bound=WithWarnings)


def warnings_about(protocol: Protocol) -> tuple[ProtocolWarning, ...]:
    """It can take three seconds, so call it outside any transaction."""
    return check_protocol(protocol)


def first_warnings_about(protocols: Sequence[Protocol]) -> list[tuple[ProtocolWarning, ...]]:
    """For each, from the quick checks alone. Together they take no longer than two whole checks."""
    deadline = Deadline.after(2 * SECONDS)
    return [check_protocol(protocol, seconds=deadline.seconds_left / 2, quickly=True) for protocol in protocols]


def warnings_about_trial(database: Database, caller: Caller, trial_id: str) -> tuple[ProtocolWarning, ...]:
    with reading(database, caller, trial_id) as trial:
        protocol = trial.protocol
    return warnings_about(protocol)


def with_warnings(kind: type[WarnedT], answer: Any, protocol: Protocol) -> WarnedT:
    return cast(WarnedT, kind.model_construct(**dict(answer), warnings=warnings_about(protocol)))
