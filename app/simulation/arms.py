"""One design in a study, and where its trials start."""

from dataclasses import dataclass, replace
from itertools import product
from math import prod

from app.core.amendment import Amendment
from app.core.cohorts import Cohort
from app.core.deviations import Plan
from app.core.fields import Model
from app.core.position import Position
from app.core.protocol import Protocol
from app.core.subjects import Subject
from app.trial.history import Entry, History


class Past(Model):
    """A running trial's data, from which a simulation goes on."""

    versions: tuple[Amendment, ...]
    entries: tuple[Entry, ...]
    plan: Plan
    """The next cohort, which a signed override may have set."""

    @classmethod
    def of(cls, history: History, plan: Plan) -> "Past":
        main = history.main_cohorts
        entries = tuple(_for_figures(entry, is_main=number in main) for number, entry in enumerate(history.entries, 1))
        return cls(versions=tuple(history.versions), entries=entries, plan=plan)

    def filled(self) -> "Past":
        """With the patients who are due in an open cohort among its pending ones."""
        history = History(self.versions, self.entries)
        if not (places := _due_in_the_open_cohort(history.position, self.plan)):
            return self
        entry = history.entries[history.current_cohort - 1]
        joiners = (Subject(id=f"due {index}", outcome="pending", follow_up_days=0) for index in range(places))
        cohort = entry.cohort.with_subjects([*(entry.cohort.subjects or ()), *joiners])
        history.replace(history.current_cohort, replace(entry, cohort=cohort, opening=None))
        nobody = Plan(status="waiting", dose_level=None, cohort_size=None)
        return Past(versions=self.versions, entries=tuple(history.entries), plan=nobody)

    def pending_cohorts(self) -> dict[int, Cohort]:
        cohorts = History(self.versions, self.entries).cohorts()
        return {number: cohort for number, cohort in cohorts.items() if cohort.tally.pending}

    @property
    def opening_count(self) -> int:
        return prod(cohort.tally.pending + 1 for cohort in self.filled().pending_cohorts().values())


def _due_in_the_open_cohort(position: Position, plan: Plan) -> int:
    if plan.dose_level is None:
        return position.open_places  # The simulation goes on from the design's advice.
    return (plan.cohort_size or 0) if position.open_places and plan.dose_level == position.current else 0


def _for_figures(entry: Entry, *, is_main: bool) -> Entry:
    """Without names, dates and terms. A cohort that its dates had set aside goes on as backfill."""
    subjects = entry.cohort.subjects and tuple(
        Subject(id=str(index), outcome=subject.outcome, follow_up_days=subject.follow_up_days)
        for index, subject in enumerate(entry.cohort.subjects, start=1)
    )
    cohort = entry.cohort.model_copy(update={"subjects": subjects, "backfill": not is_main})
    return replace(entry, cohort=cohort, opening=entry.opening and entry.opening.model_copy(update={"strays": ()}))


class Arm(Model):
    label: str
    protocol: Protocol
    past: Past | None = None


@dataclass(frozen=True)
class Opening:
    """Where the trial stands once its pending patients, if any, have turned out one way."""

    position: Position
    plan: Plan
    dlts: tuple[int, ...]
    """Among each pending cohort's pending patients."""


@dataclass(frozen=True)
class Start:
    known: Position
    """What has happened already, and so is not left to chance."""
    pending: tuple[tuple[int, int], ...]
    """For each cohort with pending patients: its level, and how many."""
    openings: tuple[Opening, ...]
    """The last cohort's DLTs vary fastest."""
    plan: Plan
    settled: Position
    """Just before the first cohort with a pending patient or an open place, on today's ladder."""
    unsettled: tuple[Cohort, ...]
    """That cohort and those after it."""

    @property
    def joiners(self) -> int:
        """Those of the plan's patients who fill an open cohort."""
        return _due_in_the_open_cohort(self.known, self.plan)

    @classmethod
    def of(cls, arm: Arm, *, with_openings: bool = True) -> "Start":
        """A simulation in calendar time resolves the pending patients itself, and needs no openings."""
        if arm.past is None:
            position = Position.start(arm.protocol)
            return cls(position, (), (Opening(position, Plan.at(position), ()),), Plan.at(position), position, ())
        past = arm.past.filled() if with_openings else arm.past
        so_far, waiting = History(past.versions, past.entries), past.pending_cohorts()
        openings = []
        for dlts in product(*(range(cohort.tally.pending + 1) for cohort in waiting.values())) if with_openings else ():
            history = History(past.versions, past.entries)
            for number, count in zip(waiting, dlts, strict=True):
                history.replace(number, _resolved(history.entries[number - 1], count))
            position, plan = history.position, past.plan
            # A cohort that is already due goes ahead, unless the pending outcomes rule it out.
            is_due = plan.dose_level and position.status == "enrolling" and plan.dose_level <= position.highest_open
            openings.append(Opening(position, plan if is_due else Plan.at(position), dlts))
        pending = tuple((cohort.dose_level, cohort.tally.pending) for cohort in waiting.values())
        first = min([*waiting, so_far.current_cohort if so_far.position.vacancy else len(past.entries) + 1])
        settled = History(past.versions, past.entries[: first - 1]).position
        unsettled = (cohort for number, cohort in so_far.cohorts().items() if number >= first)
        return cls(so_far.position, pending, tuple(openings), past.plan, settled, tuple(unsettled))


def _resolved(entry: Entry, more_dlts: int) -> Entry:
    old, tally = entry.cohort, entry.cohort.tally
    counts = {"patients": tally.evaluable + tally.pending, "dlts": tally.dlts + more_dlts}
    return replace(entry, cohort=Cohort(dose_level=old.dose_level, backfill=old.backfill, **counts))
