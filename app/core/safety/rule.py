"""What a safety rule is. Each is a class in `rules/`, with its settings, its effect and its words."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

import numpy as np

from app.core.arrays import Bools, Ints
from app.core.caching import cached_property
from app.core.design import Design
from app.core.evidence import Evidence
from app.core.faults import Fault
from app.core.fields import Model
from app.core.titration import Steps

if TYPE_CHECKING:
    from app.core.position import Position
    from app.core.protocol import Protocol
    from app.core.rules import Rules

ValueT = TypeVar("ValueT")


class SafetyFlag(Model):
    code: str
    """Stable; the manual lists them. More may be added."""
    overrode: bool
    """Whether this rule, on its own, forbids what the design proposed."""
    message: str


@dataclass(frozen=True)
class Option(Generic[ValueT]):
    """One setting of a protocol's `safety`."""

    name: str
    stored_as: Any
    accepts: Any
    """The type that a user's value is checked against."""
    default: Callable[[Design[Any]], ValueT]
    description: str
    """For the API's documentation."""
    label: str
    hint: str
    """With `label`, for forms."""
    follows_design: bool = False
    """Whether designs differ in their default."""
    when_absent: Any = ...
    """For a setting that 1.0.0 lacked: the value that turns it off, which a protocol stored without it has."""
    since: int = 1
    """The version of the rules that brought it, if that was later than its rule's."""

    @property
    def is_switch(self) -> bool:
        return self.stored_as is bool

    def of(self, protocol: Protocol) -> ValueT:
        value: ValueT = getattr(protocol.safety, self.name)
        return value


@dataclass(frozen=True)
class Case:
    """What the rules judge: a batch of trials, and the design's proposal for each."""

    rules: Rules
    evidence: Evidence
    proposal: Ints
    after_toxic_cohort: Bools
    titration: Steps | None = None

    @property
    def protocol(self) -> Protocol:
        return self.rules.protocol

    @property
    def top(self) -> int:
        return len(self.protocol.doses)

    @property
    def is_titrating(self) -> Bools:
        return np.zeros(len(self.evidence), dtype=bool) if self.titration is None else self.titration.goes_on

    @cached_property
    def names_a_dose(self) -> Bools:
        return self.proposal >= 0

    @cached_property
    def wanted(self) -> Ints:
        """The proposal brought onto the ladder; the current dose where it names none."""
        return np.where(self.names_a_dose, np.minimum(np.maximum(self.proposal, 1), self.top), self.evidence.current)

    @cached_property
    def room(self) -> Ints:
        """How many more patients the trial may take."""
        return self.protocol.max_sample_size - self.rules.counted(self.evidence)


class Rule(ABC):
    """Judges a whole batch at once, and never looks at another rule's verdict."""

    code: ClassVar[str]
    """Its flag's."""
    rank: ClassVar[int]
    """Where its flag, its settings and its sentences are listed. It has no bearing on any dose."""
    title: ClassVar[str] = ""
    """For readers, if the code in words will not do."""
    is_routine: ClassVar[bool] = False
    """Whether its flag marks a trial's ordinary course, and so calls for no second look."""
    since: ClassVar[int] = 1
    """The version of the rules that brought it. No older decision is expected to have its flag."""
    options: ClassVar[tuple[Option[Any], ...]] = ()

    @abstractmethod
    def flag(self, position: Position) -> SafetyFlag | None: ...

    def waits(self, case: Case, allowed: Ints) -> Bools | None:
        """Where nobody may be dosed until more outcomes are known. Asked only if an outcome is awaited."""
        return None

    def highest_mtd(self, rules: Rules, evidence: Evidence, choice: Ints) -> Ints:
        """A ceiling on the design's choice of MTD."""
        return choice

    def highest_backfill(self, case: Case) -> Ints | None:
        """A ceiling on the doses that may be backfilled; 0 closes them all."""
        return None

    def faults(self, protocol: Protocol, design: Design[Any]) -> Iterator[Fault]:
        """Why its settings cannot work in this protocol. A path starts with the setting's name."""
        return iter(())

    def in_protocol(self, rules: Rules) -> Iterator[str]:
        """Its sentences for the protocol's appendix."""
        return iter(())


class Notice(Rule):
    """Changes no dose."""

    @abstractmethod
    def message(self, position: Position) -> str | None:
        """None if there is nothing to say."""

    def flag(self, position: Position) -> SafetyFlag | None:
        message = self.message(position)
        return SafetyFlag(code=self.code, overrode=False, message=message) if message else None


class Limit(Rule):
    """Puts a ceiling on the next dose. The lowest ceiling holds, so the order of the rules cannot matter."""

    @abstractmethod
    def ceiling(self, case: Case) -> Ints | int | None:
        """None if the rule is off."""

    @abstractmethod
    def message(self, position: Position) -> str: ...

    def fallback(self, case: Case, allowed: Ints) -> Ints | None:
        """For a rule that forbids doses below its ceiling too: the highest that it allows, up to `allowed`."""
        return None

    def forbids(self, case: Case, ceiling: Ints | int) -> Bools:
        return case.names_a_dose & (case.wanted > ceiling)

    def flag(self, position: Position) -> SafetyFlag | None:
        if not position.is_restricted_by(self.code):
            return None
        return SafetyFlag(code=self.code, overrode=True, message=self.message(position))


class Ending(Rule):
    """Ends enrolment."""

    is_for_toxicity: ClassVar[bool] = False
    """The trial stops at once, with no MTD."""
    is_lasting: ClassVar[bool] = False
    """It must be remembered. The others follow from the totals, so later cohorts cannot undo them."""
    is_the_design_s: ClassVar[bool] = False
    follows_limits: ClassVar[bool] = False
    """A limit on the next dose can bring it about, and is then flagged beside it."""

    @abstractmethod
    def ends(self, case: Case, allowed: Ints, must_wait: Bools) -> Bools:
        """`allowed` is the proposal under every ceiling."""

    @abstractmethod
    def message(self, position: Position) -> str: ...

    def is_on(self, rules: Rules) -> bool:
        return True

    def flag(self, position: Position) -> SafetyFlag | None:
        if self.code not in position.endings:
            return None
        return SafetyFlag(code=self.code, overrode=not self.is_the_design_s, message=self.message(position))
