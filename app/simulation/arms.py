"""One design in a study, and where its trials start."""

from dataclasses import dataclass, replace
from itertools import product
from math import prod

from app.core.amendment import Amendment
from app.core.cohorts import Cohort
from app.core.deviations import Plan
from app.core.fields import Model, if_given
from app.core.position import Position
from app.core.protocol import Protocol
from app.core.rules import Rules, rules_for
from app.core.subjects import Subject
from app.simulation.unknowns import Unknowns, patients_of, resolved
from app.trial.history import Entry, History

_FIGURES = ("outcome", "follow_up_days", "response", "worst_grade")


class Past(Model):
    """A running trial's data, from which a simulation goes on."""

    versions: tuple[Amendment, ...]
    entries: tuple[Entry, ...]
    plan: Plan
    """The next cohort, which a signed override may have set."""
    endings: tuple[str, ...] | None = if_given()
    """What has ended enrolment, though the cohorts alone do not show it."""

    @classmethod
    def of(cls, history: History, plan: Plan, endings: frozenset[str] = frozenset()) -> "Past":
        main = history.main_cohorts
        entries = tuple(_for_figures(entry, is_main=number in main) for number, entry in enumerate(history.entries, 1))
        kept = tuple(sorted(endings - history.position.earlier_endings)) or None
        return cls(versions=tuple(history.versions), entries=entries, plan=plan, endings=kept)

    @property
    def position(self) -> Position:
        position = History(self.versions, self.entries).position
        return replace(position, earlier_endings=position.earlier_endings.union(self.endings or ()))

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
        return self.model_copy(update={"entries": tuple(history.entries), "plan": nobody})

    def unknowns(self) -> dict[int, Unknowns]:
        """By cohort number."""
        history = History(self.versions, self.entries)
        known, found = history.position, {}
        for number, cohort in history.cohorts().items():
            if patients := tuple(each for each in patients_of(cohort, known) if not each.is_known):
                found[number] = Unknowns(cohort.dose_level, patients)
        return found

    @property
    def opening_count(self) -> int:
        return prod(len(each.turnouts()) for each in self.filled().unknowns().values())


def _due_in_the_open_cohort(position: Position, plan: Plan) -> int:
    if plan.dose_level is None:
        return position.open_places  # The simulation goes on from the design's advice.
    return (plan.cohort_size or 0) if position.open_places and plan.dose_level == position.current else 0


def _for_figures(entry: Entry, *, is_main: bool) -> Entry:
    """Without names, dates and terms. A cohort that its dates had set aside goes on as backfill."""
    subjects = entry.cohort.subjects and tuple(
        Subject(id=str(index), **{name: getattr(subject, name) for name in _FIGURES})
        for index, subject in enumerate(entry.cohort.subjects, start=1)
    )
    cohort = entry.cohort.model_copy(update={"subjects": subjects, "backfill": not is_main})
    return replace(entry, cohort=cohort, opening=entry.opening and entry.opening.model_copy(update={"strays": ()}))


class Arm(Model):
    label: str
    protocol: Protocol
    past: Past | None = None

    @property
    def rules(self) -> Rules:
        """Those that its trials go on under. An amendment can have ended a running trial's titration."""
        return self.past.position.rules if self.past else rules_for(self.protocol)


@dataclass(frozen=True)
class Opening:
    """Where the trial stands once its pending patients, if any, have turned out one way."""

    position: Position
    plan: Plan


@dataclass(frozen=True)
class Start:
    known: Position
    """What has happened already, and so is not left to chance."""
    unknowns: tuple[Unknowns, ...]
    """For each cohort with an outcome or a response to come."""
    openings: tuple[Opening, ...]
    """One for each combination of their turnouts. The last cohort's vary fastest."""
    plan: Plan
    settled: Position
    """Just before the first cohort with an unknown or an open place, on today's ladder."""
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
            return cls(position, (), (Opening(position, Plan.at(position)),), Plan.at(position), position, ())
        past = arm.past.filled() if with_openings else arm.past
        so_far, known, waiting = History(past.versions, past.entries), past.position, past.unknowns()
        openings = []
        for turnouts in product(*(each.turnouts().values() for each in waiting.values())) if with_openings else ():
            history = History(past.versions, past.entries)
            for number, turnout in zip(waiting, turnouts, strict=True):
                entry = history.entries[number - 1]
                history.replace(number, replace(entry, cohort=resolved(entry.cohort, known, turnout)))
            position, plan = history.position, past.plan
            # A cohort that is already due goes ahead, unless the pending outcomes rule it out.
            is_due = plan.dose_level and position.status == "enrolling" and plan.dose_level <= position.highest_open
            openings.append(Opening(position, plan if is_due else Plan.at(position)))
        first = min([*waiting, so_far.current_cohort if so_far.position.vacancy else len(past.entries) + 1])
        settled = History(past.versions, past.entries[: first - 1]).position
        unsettled = (cohort for number, cohort in so_far.cohorts().items() if number >= first)
        return cls(known, tuple(waiting.values()), tuple(openings), past.plan, settled, tuple(unsettled))
