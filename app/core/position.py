"""Where a trial stands: a pure function of its protocol and its ordered cohorts."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Literal, TypeVar

import numpy as np

from app.core.caching import cached_property
from app.core.cohorts import Cohort
from app.core.evidence import Evidence
from app.core.further_counts import FurtherCounts, as_evidence
from app.core.known_before import dosed_before, known_before
from app.core.open_cohort import Vacancy, filling_ruling, must_close_early
from app.core.protocol import Protocol
from app.core.recent_cohorts import RecentCohorts
from app.core.rules import Rules, Ruling, State, is_unfinished, rules_for, state_after, state_left_by
from app.core.safety.catalogue import LASTING_ENDINGS, TOXICITY_ENDINGS, is_stop_for_no_admissible_dose
from app.core.safety.rules.exclusion import Exclusion
from app.core.safety.rules.sentinel import Exposure
from app.core.titration import Steps
from app.core.titration import steps as titration_steps

Status = Literal["enrolling", "waiting", "completed", "stopped"]
Halt = Literal["hold", "stop", "restore"]
ValueT = TypeVar("ValueT")

_STATUSES: tuple[Status, ...] = ("enrolling", "waiting", "completed", "stopped")


@dataclass(frozen=True)
class Position:
    rules: Rules
    patients: tuple[int, ...]
    dlts: tuple[int, ...]
    current: int
    highest_open: int
    exposure: tuple[Exposure, ...]
    further: tuple[FurtherCounts, ...]
    """By dose. They stay at 0 unless the rules have a use for them."""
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
    """The committee's or a restore's, which is laid over the latest position only."""

    @classmethod
    def start(cls, protocol: Protocol) -> "Position":
        zeros = (0,) * len(protocol.doses)
        blanks = (Exposure(),) * len(zeros), (FurtherCounts(),) * len(zeros)
        return cls(rules_for(protocol), zeros, zeros, protocol.start_dose, len(zeros), *blanks)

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

    @property
    def counted(self) -> int:
        """Toward the sample size."""
        return self.enrolled - (sum(counts.backfilled for counts in self.further) if self.rules.backfill else 0)

    @property
    def room(self) -> int:
        return self.protocol.max_sample_size - self.counted

    def pending_at(self, level: int) -> int:
        return sum(pending_level == level for pending_level, _ in self.pending)

    def after(self, cohort: Cohort, vacancy: Vacancy | None = None) -> "Position":
        """Patients who were dosed once its DLTs had closed the dose count as a later cohort, and so reopen nothing."""
        level, window = cohort.dose_level, self.protocol.dlt_window_days
        subjects = cohort.subjects or ()
        days = sorted({each.dosed_on for each in subjects if each.dosed_on}) if cohort.tally.dlts else ()
        for day in days:
            known = known_before(cohort, day, window)
            if not any(each.outcome == "dlt" for each in known) or self.dlts_have_closed(level):
                continue
            earlier = dosed_before(cohort, day)
            later = tuple(each for each in subjects if each.dosed_on and each.dosed_on >= day)
            then, first, rest = (cohort.model_copy(update={"subjects": part}) for part in (known, earlier, later))
            places = max(len(later) + (vacancy.places if vacancy else 0), self.protocol.cohort_size - len(earlier))
            unfilled = Vacancy(places, vacancy.is_planned if vacancy else level <= (self.next_dose or 0))
            if self._after_whole(then, unfilled).dlts_have_closed(level):
                return self._after_whole(first, unfilled)._after_whole(rest, vacancy)
        return self._after_whole(cohort, vacancy)

    def dlts_have_closed(self, level: int) -> bool:
        """By an exclusion, or by stopping the trial."""
        return (level > self.highest_open and self.exclusion is not None) or self.status == "stopped"

    def _after_whole(self, cohort: Cohort, vacancy: Vacancy | None) -> "Position":
        further, cohort = self._further_with(cohort), self.as_it_counts(cohort)
        if self.vacancy and not cohort.backfill and cohort.dose_level != self.current:
            return self._as_if_closed._after_whole(cohort, vacancy)
        position = self._with(cohort, vacancy, further).checked_for_exclusion(cohort.dose_level)
        # Backfill can close the open cohort, whose own counts are then judged.
        return position.checked_for_exclusion(position.current) if position.vacancy else position

    def is_entered_late(self, cohort: Cohort) -> bool:
        """Whether it was dosed before the current cohort began."""
        return self.latest_main is not None and cohort.was_dosed_before(self.latest_main)

    def as_it_counts(self, cohort: Cohort) -> Cohort:
        """The order of dosing says which dose is current, so a cohort that is entered late counts as backfill does."""
        return cohort.model_copy(update={"backfill": True}) if self.is_entered_late(cohort) else cohort

    def _further_with(self, cohort: Cohort) -> tuple[FurtherCounts, ...]:
        if not self.rules.has_further_counts:
            return self.further
        level = cohort.dose_level
        is_below = cohort.backfill and level < self.backfill_below
        return _put(self.further, level, self.further[level - 1].after(cohort, is_below_current=is_below))

    @property
    def backfill_below(self) -> int:
        """Under a design that plans backfill, that may be reported before the escalation cohort that it ran beside."""
        return max(self.current, self.next_dose or 0) if self.rules.backfill else self.current

    def _with(self, cohort: Cohort, vacancy: Vacancy | None, further: tuple[FurtherCounts, ...]) -> "Position":
        level, tally, is_moved = cohort.dose_level, cohort.tally, self._is_moved_by(cohort)
        pending = ((level, s.follow_up_days) for s in cohort.subjects or () if s.outcome == "pending")
        return Position(
            rules=self.rules,
            patients=_put(self.patients, level, self.patients[level - 1] + tally.evaluable),
            dlts=_put(self.dlts, level, self.dlts[level - 1] + tally.dlts),
            current=level if is_moved else self.current,
            highest_open=self.highest_open,
            exposure=_put(self.exposure, level, self.exposure[level - 1].after(cohort, self.protocol)),
            further=further,
            vacancy=self.vacancy if cohort.backfill else vacancy if is_moved else None,
            pending=(*self.pending, *pending),
            exclusion=self.exclusion,
            latest=cohort,
            latest_main=self.latest_main if cohort.backfill else cohort,
            recent=self.recent.after(self.rules, cohort, self._planned_size(cohort)),
            earlier_endings=self._endings_kept_for(cohort),
            selects_mtd=self.selects_mtd,
        )

    def _endings_kept_for(self, cohort: Cohort) -> frozenset[str]:
        if self.rules.backfill and (cohort.backfill or self.counted < self.enrolled):
            # The order of entry does not show which backfill a decision knew of, so only a stop can be inferred.
            return self.earlier_endings | (self.lasting_endings & TOXICITY_ENDINGS)
        return self.lasting_endings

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
        return replace(self, highest_open=level - 1, exclusion=Exclusion.at(self, level))

    @cached_property
    def evidence(self) -> Evidence:
        levels = follow_up = None
        if self.pending:
            window = self.protocol.dlt_window_days or np.inf
            levels = np.array([[level for level, _ in self.pending]])
            follow_up = np.array([[min((days or 0) / window, 1) for _, days in self.pending]], dtype=float)
        counts = np.array([self.patients]), np.array([self.dlts])
        further = as_evidence(self.rules, self.further)
        return Evidence(*counts, np.array([self.current]), np.array([self.highest_open]), levels, follow_up, **further)

    @cached_property
    def titration(self) -> Steps | None:
        """None unless it goes on."""
        steps = titration_steps(self.rules.design, self.evidence) if self.protocol.titration else None
        return steps if steps is not None and steps.goes_on[0] else None

    @property
    def is_unfinished(self) -> bool:
        """An outcome or a response that the MTD could depend on is still to come."""
        return bool(is_unfinished(self.evidence)[0])

    @cached_property
    def open_places(self) -> int:
        """How many more patients the open cohort takes before the design is asked again."""
        places = min(self.vacancy.places, self.room) if self.vacancy else 0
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
    def stopped_for_no_admissible_dose(self) -> bool:
        return is_stop_for_no_admissible_dose(self.endings, seeks_obd=self.rules.obd_design is not None)

    @property
    def lasting_endings(self) -> frozenset[str]:
        if not self.rules.can_end_early or self.status == "waiting":
            return self.earlier_endings
        return self.earlier_endings | (self.endings & LASTING_ENDINGS)

    @cached_property
    def status(self) -> Status:
        state = State(self.ruling.state[0]) if self.ruling else State.ENROLLING
        if self.earlier_endings:
            state = State(int(state_after(state_left_by(self.earlier_endings), state, self.is_unfinished)))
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
        return int(self.ruling.next_cohort_size[0]) if self.ruling else self._first_cohort_size

    @property
    def _first_cohort_size(self) -> int:
        return 1 if self.protocol.titration else self.protocol.cohort_size

    @cached_property
    def mtd_by_design(self) -> int | None:
        if self.status != "completed" or not (self.selects_mtd and any(self.patients)):
            return None
        return int(self.rules.mtd_by_design(self.evidence)[0]) or None

    @cached_property
    def mtd(self) -> int | None:
        choice = self.mtd_by_design
        return (choice and int(self.rules.select_mtd(self.evidence, np.array([choice]))[0])) or None

    @cached_property
    def obd(self) -> int | None:
        return self.mtd and self.obd_up_to(self.mtd)

    def obd_up_to(self, mtd: int) -> int | None:
        return int(self.rules.select_obd(self.evidence, np.array([mtd]))[0]) or None

    @property
    def excluded_doses(self) -> tuple[int, ...]:
        return tuple(range(self.highest_open + 1, len(self.patients) + 1))


def _put(by_dose: tuple[ValueT, ...], level: int, value: ValueT) -> tuple[ValueT, ...]:
    return (*by_dose[: level - 1], value, *by_dose[level:])
