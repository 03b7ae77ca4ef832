"""What is kept about a cohort that may still gain patients, and how that follows from the dose in force."""

from typing import Literal

from pydantic import Field

from app.core.cohorts import Cohort
from app.core.deviations import Plan
from app.core.doses import Dose
from app.core.fields import Model
from app.core.open_cohort import Vacancy
from app.core.position import Position
from app.core.protocol import Protocol
from app.core.wording import listed

_WHILE = {
    "hold": "while the committee had the trial on hold",
    "reopening": "while the trial was waiting for a signature",
    "restore": "while the trial was on hold after a restore",
    "no_place": "while no place was open at its dose",
}


class Stray(Model):
    """A patient who joined against the dose in force."""

    id: str
    cause: Literal["hold", "reopening", "restore", "no_place"]


class EarlierPlan(Model):
    """What held until a patient joined under another plan. It holds again if they are removed."""

    treated: int
    size: int
    planned_amount: float | None


class Opening(Model):
    size: int
    """The evaluable and pending patients that fill it."""
    planned_amount: float | None
    """The dose in force when it began, or when a patient last joined it as planned."""
    ruled_with_dlts: int | None = None
    """Only release 1.1.0 filled this in."""
    is_closed: bool = False
    """By a clinician."""
    strays: tuple[Stray, ...] = ()
    earlier: EarlierPlan | None = Field(default=None, exclude_if=lambda plan: plan is None)

    @classmethod
    def under(cls, plan: Plan | None, protocol: Protocol, level: int) -> "Opening":
        size = plan.cohort_size if plan and plan.dose_level == level else None
        amount = protocol.dose(plan.dose_level).amount if plan and plan.dose_level else None
        return cls(size=size or protocol.cohort_size, planned_amount=amount)

    def places(self, cohort: Cohort) -> int:
        return 0 if self.is_closed else max(self.size - cohort.tally.counting, 0)

    def vacancy(self, cohort: Cohort, before: Position) -> Vacancy | None:
        if not (places := self.places(cohort)):
            return None
        was_planned = before.protocol.dose(cohort.dose_level).amount <= (self.planned_amount or 0)
        # Above the advice, only the gate can open a place.
        return Vacancy(places, was_planned and cohort.dose_level <= (before.next_dose or 0))

    def after(self, old: Cohort, new: Cohort, dose: Dose, plan: Plan | None) -> "Opening":
        """`plan` is what was in force for any patients who join. None if they were dosed under an earlier one."""
        before, now = ([each.id for each in cohort.subjects or ()] for cohort in (old, new))
        gone, came = [name for name in before if name not in now], [name for name in now if name not in before]
        renamed = dict(zip(gone, came, strict=False))
        strays = [each.model_copy(update={"id": renamed.get(each.id, each.id)}) for each in self.strays]
        opening = self.model_copy(update={"strays": tuple(each for each in strays if each.id in now)})
        if self.earlier and new.tally.treated <= self.earlier.treated:
            return opening.model_copy(update=self.earlier.model_dump(exclude={"treated"}) | {"earlier": None})
        if plan is None or not (joiners := came[len(gone) :]):
            return opening
        if not new.backfill and plan.dose_level == new.dose_level:
            size = old.tally.counting + (plan.cohort_size or 0) if plan.set_by and self.places(old) else self.size
            if (size, dose.amount) == (self.size, self.planned_amount):
                return opening
            earlier = EarlierPlan(treated=old.tally.treated, size=self.size, planned_amount=self.planned_amount)
            return opening.model_copy(update={"planned_amount": dose.amount, "size": size, "earlier": earlier})
        is_below_the_plan = new.dose_level <= (plan.dose_level or 0)
        may_backfill = plan.set_by is None and plan.status in ("enrolling", "waiting")
        if new.backfill and plan.backfill is not None:
            is_below_the_plan, may_backfill = False, new.dose_level in plan.backfill
        if is_below_the_plan or (new.backfill and may_backfill):
            return opening
        cause = plan.set_by if plan.set_by in _WHILE else "no_place"
        return opening.model_copy(update={"strays": (*opening.strays, *(Stray(id=n, cause=cause) for n in joiners))})

    def deviations(self, *, with_names: bool) -> list[str]:
        names = {
            cause: [each.id if with_names else "?" for each in self.strays if each.cause == cause] for cause in _WHILE
        }
        return [f"gained {listed(ids)} {_WHILE[cause]}" for cause, ids in names.items() if ids]
