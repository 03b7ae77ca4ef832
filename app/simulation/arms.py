"""One design in a study, and where its trials start."""

from dataclasses import dataclass, replace
from itertools import product
from math import prod

from app.core.cohorts import Cohort
from app.core.deviations import Plan
from app.core.fields import Model
from app.core.position import Amendment, Position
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

    def pending_cohorts(self) -> dict[int, Cohort]:
        cohorts = History(self.versions, self.entries).cohorts()
        return {number: cohort for number, cohort in cohorts.items() if cohort.tally.pending}

    @property
    def opening_count(self) -> int:
        return prod(cohort.tally.pending + 1 for cohort in self.pending_cohorts().values())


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
    """Just before the first cohort with a pending patient, on today's ladder."""
    unsettled: tuple[Cohort, ...]
    """That cohort and those after it."""

    @classmethod
    def of(cls, arm: Arm, *, with_openings: bool = True) -> "Start":
        """A simulation in calendar time resolves the pending patients itself, and needs no openings."""
        if arm.past is None:
            position = Position.start(arm.protocol)
            return cls(position, (), (Opening(position, Plan.at(position), ()),), Plan.at(position), position, ())
        so_far, waiting = History(arm.past.versions, arm.past.entries), arm.past.pending_cohorts()
        openings = []
        for dlts in product(*(range(cohort.tally.pending + 1) for cohort in waiting.values())) if with_openings else ():
            history = History(arm.past.versions, arm.past.entries)
            for number, count in zip(waiting, dlts, strict=True):
                history.replace(number, _resolved(history.entries[number - 1], count))
            position, plan = history.position, arm.past.plan
            # A cohort that is already due goes ahead, unless the pending outcomes rule it out.
            is_due = plan.dose_level and position.status == "enrolling" and plan.dose_level <= position.highest_open
            openings.append(Opening(position, plan if is_due else Plan.at(position), dlts))
        pending = tuple((cohort.dose_level, cohort.tally.pending) for cohort in waiting.values())
        first = min(waiting, default=len(arm.past.entries) + 1)
        settled = History(arm.past.versions, arm.past.entries[: first - 1]).position
        unsettled = (cohort for number, cohort in so_far.cohorts().items() if number >= first)
        return cls(so_far.position, pending, tuple(openings), arm.past.plan, settled, tuple(unsettled))


def _resolved(entry: Entry, more_dlts: int) -> Entry:
    old, tally = entry.cohort, entry.cohort.tally
    counts = {"patients": tally.evaluable + tally.pending, "dlts": tally.dlts + more_dlts}
    return replace(entry, cohort=Cohort(dose_level=old.dose_level, backfill=old.backfill, **counts))
