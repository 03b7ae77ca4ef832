"""Where a trial stands: a pure function of its protocol and its ordered cohorts."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, TypeVar

import numpy as np
from pydantic import Field

from app.core.cohorts import Cohort
from app.core.doses import Dose
from app.core.evidence import Evidence
from app.core.fields import Model
from app.core.open_cohort import Vacancy, filling_ruling, must_close_early
from app.core.protocol import Protocol
from app.core.recent_cohorts import RecentCohorts
from app.core.rules import Rules, Ruling, State, rules_for, state_after, state_left_by
from app.core.safety.catalogue import LASTING_ENDINGS
from app.core.safety.rules.enough_at_dose import ENOUGH
from app.core.safety.rules.exclusion import THRESHOLD, meets_probability_rule
from app.core.safety.rules.sentinel import Exposure

Status = Literal["enrolling", "waiting", "completed", "stopped"]
Halt = Literal["hold", "stop"]
ValueT = TypeVar("ValueT")

_STATUSES: tuple[Status, ...] = ("enrolling", "waiting", "completed", "stopped")


class Amendment(Model):
    """The protocol from some point on, and what was closed or ended at that point."""

    protocol: Protocol
    close_dose: int | None = None
    """This level and all above it were closed."""
    end_trial: bool = False
    select_mtd: bool = True
    restarts: bool = Field(default=False, exclude_if=lambda restarts: not restarts)
    """It gave a trial that had stopped for toxicity a new lowest dose."""
    withdraws: int | None = Field(default=None, exclude_if=lambda version: version is None)
    """It changes nothing itself, and takes back the amendment with this `protocol_version`."""


@dataclass(frozen=True)
class Exclusion:
    """Why a dose and all above it are closed: the figures at the time."""

    dose: Dose
    patients: int
    dlts: int
    pending: int
    probability: float
    threshold: float
    by_design: bool
    """A rule of the design's own closed it, and the probability did not."""


@dataclass(frozen=True)
class Position:
    rules: Rules
    patients: tuple[int, ...]
    dlts: tuple[int, ...]
    current: int
    highest_open: int
    exposure: tuple[Exposure, ...]
    pending: tuple[tuple[int, float | None], ...] = ()
    """Each pending patient's level and days of follow-up."""
    exclusion: Exclusion | None = None
    """None if no dose is closed, or if the lowest closed one was closed by an amendment."""
    latest: Cohort | None = None
    latest_main: Cohort | None = None
    """The latest cohort that is no backfill."""
    vacancy: Vacancy | None = None
    """Of that cohort, if it may still gain patients. It is at the current dose."""
    recent: RecentCohorts = field(default_factory=RecentCohorts)
    earlier_endings: frozenset[str] = frozenset()
    selects_mtd: bool = True
    halt: Halt | None = None
    """The committee's, which is laid over the latest position only."""

    @classmethod
    def start(cls, protocol: Protocol) -> "Position":
        zeros = (0,) * len(protocol.doses)
        return cls(rules_for(protocol), zeros, zeros, protocol.start_dose, len(zeros), (Exposure(),) * len(zeros))

    @classmethod
    def of(cls, protocol: Protocol, cohorts: Iterable[Cohort]) -> "Position":
        position = cls.start(protocol)
        for cohort in cohorts:
            position = position.after(cohort)
        return position

    @property
    def protocol(self) -> Protocol:
        return self.rules.protocol

    @property
    def enrolled(self) -> int:
        """Evaluable and pending patients."""
        return sum(self.patients) + len(self.pending)

    def pending_at(self, level: int) -> int:
        return sum(pending_level == level for pending_level, _ in self.pending)

    def after(self, cohort: Cohort, vacancy: Vacancy | None = None) -> "Position":
        cohort = self.as_it_counts(cohort)
        if self.vacancy and not cohort.backfill and cohort.dose_level != self.current:
            return self._as_if_closed.after(cohort, vacancy)
        position = self._with(cohort, vacancy).checked_for_exclusion(cohort.dose_level)
        # Backfill can close the open cohort, whose own counts are then judged.
        return position.checked_for_exclusion(position.current) if position.vacancy else position

    def is_entered_late(self, cohort: Cohort) -> bool:
        """Whether it was dosed before the current cohort began."""
        return self.latest_main is not None and cohort.was_dosed_before(self.latest_main)

    def as_it_counts(self, cohort: Cohort) -> Cohort:
        """The order of dosing says which dose is current, so a cohort that is entered late counts as backfill does."""
        return cohort.model_copy(update={"backfill": True}) if self.is_entered_late(cohort) else cohort

    def _with(self, cohort: Cohort, vacancy: Vacancy | None) -> "Position":
        level, tally, is_moved = cohort.dose_level, cohort.tally, self._is_moved_by(cohort)
        pending = ((level, s.follow_up_days) for s in cohort.subjects or () if s.outcome == "pending")
        return Position(
            rules=self.rules,
            patients=_added(self.patients, level, tally.evaluable),
            dlts=_added(self.dlts, level, tally.dlts),
            current=level if is_moved else self.current,
            highest_open=self.highest_open,
            exposure=(
                *self.exposure[: level - 1],
                self.exposure[level - 1].after(cohort, self.protocol),
                *self.exposure[level:],
            ),
            vacancy=self.vacancy if cohort.backfill else vacancy if is_moved else None,
            pending=(*self.pending, *pending),
            exclusion=self.exclusion,
            latest=cohort,
            latest_main=self.latest_main if cohort.backfill else cohort,
            recent=self.recent.after(self.rules, cohort, self._planned_size(cohort)),
            earlier_endings=self.lasting_endings,
            selects_mtd=self.selects_mtd,
        )

    def amended(self, amendment: Amendment) -> "Position":
        """Patients and exclusions stay with their amounts, wherever those now stand on the ladder."""
        old, new = self.protocol, amendment.protocol
        level_now = {level: new.level_of(dose) for level, dose in enumerate(old.doses, start=1)}

        def spread(values: tuple[ValueT, ...], blank: ValueT) -> tuple[ValueT, ...]:
            by_level = dict(zip(level_now.values(), values, strict=True))
            return tuple(by_level.get(level, blank) for level in range(1, len(new.doses) + 1))

        def moved(cohort: Cohort | None) -> Cohort | None:
            return cohort and cohort.at_level(level_now[cohort.dose_level])

        highest_open = level_now.get(self.highest_open + 1, len(new.doses) + 1) - 1
        endings = self.lasting_endings
        if amendment.restarts:
            endings -= {"design_stop"}
        elif self.highest_open == 0:
            # A correction has put a stop before this amendment, whose new lowest dose was not meant to undo one.
            highest_open = 0
        if (old.design, old.doses, ENOUGH.of(old)) != (new.design, new.doses, ENOUGH.of(new)):
            endings -= {"design_complete", "enough_at_dose"}
        position = replace(
            self,
            rules=rules_for(new),
            patients=spread(self.patients, 0),
            dlts=spread(self.dlts, 0),
            exposure=spread(self.exposure, Exposure()),
            current=level_now[self.current],
            highest_open=highest_open,
            pending=tuple((level_now[level], days) for level, days in self.pending),
            latest=moved(self.latest),
            latest_main=moved(self.latest_main),
            earlier_endings=endings | {"ended_by_amendment"} if amendment.end_trial else endings,
            selects_mtd=self.selects_mtd and amendment.select_mtd,
        )
        if amendment.close_dose is not None and amendment.close_dose <= highest_open:
            position = replace(position, highest_open=amendment.close_dose - 1, exclusion=None)
        # A stricter rule holds at once: no dose may be recommended that the protocol now calls too toxic.
        for level in level_now.values():
            position = position.checked_for_exclusion(level)
        return position

    def _planned_size(self, cohort: Cohort) -> int:
        if cohort.tally.counting >= self.protocol.cohort_size:
            return self.protocol.cohort_size  # No design asks for more, so none need be asked.
        return int(np.max(self.rules.cohort_size(self.evidence, np.array([cohort.dose_level]))))

    def _is_moved_by(self, cohort: Cohort) -> bool:
        if cohort.backfill:
            return False
        level, tally = cohort.dose_level, cohort.tally
        if tally.counting:
            return True
        # Patients who count for nothing must not change the next dose. At a dose with earlier patients,
        # moving would have the design act on those a second time, and perhaps escalate.
        return level == self.next_dose and not self.patients[level - 1] and not self.pending_at(level)

    def meets_exclusion_rule(self, level: int) -> bool:
        counts = np.array([self.patients[level - 1]]), np.array([self.dlts[level - 1]])
        return bool(self.rules.excludes(*counts, np.array([self.pending_at(level)]) if self.pending else None)[0])

    def checked_for_exclusion(self, level: int) -> "Position":
        if level > self.highest_open or not self.meets_exclusion_rule(level):
            return self
        if level == self.current and self.open_places:
            return self  # The rest of the cohort may yet clear the dose.
        patients, dlts, pending = self.patients[level - 1], self.dlts[level - 1], self.pending_at(level)
        counts = np.array([patients + pending]), np.array([dlts])
        probability, threshold = (
            float(self.rules.prob_above_target(*counts)[0]),
            THRESHOLD.of(self.protocol),
        )
        by_design = not meets_probability_rule(self.rules, *counts)[0]
        exclusion = Exclusion(self.protocol.dose(level), patients, dlts, pending, probability, threshold, by_design)
        return replace(self, highest_open=level - 1, exclusion=exclusion)

    @cached_property
    def evidence(self) -> Evidence:
        levels = follow_up = None
        if self.pending:
            window = self.protocol.dlt_window_days or np.inf
            levels = np.array([[level for level, _ in self.pending]])
            follow_up = np.array([[min((days or 0) / window, 1) for _, days in self.pending]], dtype=float)
        counts = np.array([self.patients]), np.array([self.dlts])
        return Evidence(*counts, np.array([self.current]), np.array([self.highest_open]), levels, follow_up)

    @cached_property
    def open_places(self) -> int:
        """How many more patients the open cohort takes before the design is asked again."""
        places = min(self.vacancy.places, self.protocol.max_sample_size - self.enrolled) if self.vacancy else 0
        if self.vacancy is None or places <= 0 or self.earlier_endings:
            return 0
        if self.vacancy.is_planned and not must_close_early(self.rules, self.evidence, places):
            return places
        return places if (self._as_if_closed.next_dose or 0) >= self.current else 0

    @cached_property
    def _as_if_closed(self) -> "Position":
        return replace(self, vacancy=None, halt=None).checked_for_exclusion(self.current)

    @cached_property
    def ruling(self) -> Ruling | None:
        """None before the first cohort: the protocol names the first dose, not the design."""
        if self.latest is None:
            return None
        if self.open_places:
            return filling_ruling(self.current, self.open_places)
        return self.rules.judge(self.evidence, np.array([self.recent.any_is_toxic]))

    def is_restricted_by(self, code: str) -> bool:
        """Whether this limit forbids the design's proposal for a cohort that is due."""
        fired = self.ruling.restrictions.get(code) if self.ruling and not (self.earlier_endings or self.halt) else None
        return fired is not None and bool(fired[0])

    @cached_property
    def present_endings(self) -> frozenset[str]:
        """Those that the data as they now stand would bring about."""
        return (
            frozenset(code for code, fired in self.ruling.endings.items() if fired[0]) if self.ruling else frozenset()
        )

    @property
    def endings(self) -> frozenset[str]:
        """The codes of all that has ended enrolment."""
        return self.earlier_endings | self.present_endings

    @property
    def lasting_endings(self) -> frozenset[str]:
        if not self.rules.can_end_early or self.status == "waiting":
            return self.earlier_endings
        return self.earlier_endings | (self.endings & LASTING_ENDINGS)

    @cached_property
    def status(self) -> Status:
        state = State(self.ruling.state[0]) if self.ruling else State.ENROLLING
        if self.earlier_endings:
            state = State(int(state_after(state_left_by(self.earlier_endings), state, bool(self.pending))))
        if self.halt == "stop":
            return "stopped"
        return "waiting" if self.halt and state == State.ENROLLING else _STATUSES[state]

    @property
    def next_dose(self) -> int | None:
        if self.status != "enrolling":
            return None
        return int(self.ruling.next_dose[0]) if self.ruling else min(self.current, self.highest_open)

    @property
    def next_cohort_size(self) -> int | None:
        if self.status != "enrolling":
            return None
        return int(self.ruling.next_cohort_size[0]) if self.ruling else self.protocol.cohort_size

    @cached_property
    def mtd_by_design(self) -> int | None:
        if self.status != "completed" or not (self.selects_mtd and any(self.patients)):
            return None
        return int(self.rules.mtd_by_design(self.evidence)[0]) or None

    @cached_property
    def mtd(self) -> int | None:
        choice = self.mtd_by_design
        return choice and int(self.rules.select_mtd(self.evidence, np.array([choice]))[0])

    @property
    def excluded_doses(self) -> tuple[int, ...]:
        return tuple(range(self.highest_open + 1, len(self.patients) + 1))


def _added(counts: tuple[int, ...], level: int, amount: int) -> tuple[int, ...]:
    return (*counts[: level - 1], counts[level - 1] + amount, *counts[level:])
