"""The tree of decisions for every outcome of the next cohorts."""

from collections.abc import Callable, Sequence

from app.core.cohorts import Cohort
from app.core.decision import Action, action_at
from app.core.design import move_between
from app.core.deviations import Plan
from app.core.faults import invalid
from app.core.fields import Model
from app.core.limits import MAX_PATHWAY_NODES
from app.core.position import Position, Status
from app.core.safety.flags import safety_flags

Restraint = Callable[[Plan, Sequence[Cohort]], Plan]
"""What the committee's ruling makes of the advice, once these further cohorts have been treated."""


class Pathway(Model):
    """One outcome of a cohort, the decision it leads to, and the outcomes after that."""

    dose_level: int
    patients: int
    dlts: int
    status: Status
    action: Action
    next_dose: int | None
    excluded_doses: tuple[int, ...]
    mtd: int | None
    safety_flags: tuple[str, ...]
    """The codes of the flags."""
    pathways: tuple["Pathway", ...]


def pathways(
    position: Position, cohorts: int, plan: Plan | None = None, ruling: Restraint | None = None
) -> tuple[Pathway, ...]:
    """Empty if no cohort is due. `plan` is the next cohort, if it is not the recommended one."""
    if cohorts < 1:
        raise invalid("cohorts", "Must be at least 1.")
    protocol, plan = position.protocol, plan or Plan.at(position)
    room = protocol.max_sample_size - sum(position.patients)
    nodes, width, size = 0, 1, plan.cohort_size or min(room, protocol.cohort_size)
    for _ in range(cohorts):
        if room <= 0:
            break
        width *= size + 1
        nodes, room = nodes + width, room - size
        size = min(room, protocol.cohort_size)
        if nodes > MAX_PATHWAY_NODES:
            detail = f"{cohorts} cohorts of {protocol.cohort_size} pass the limit of {MAX_PATHWAY_NODES} outcomes."
            raise invalid("cohorts", f"{detail} Ask for fewer.")
    return _branches(position, plan, cohorts, ruling, ())


def _branches(
    position: Position, plan: Plan, depth: int, ruling: Restraint | None, so_far: tuple[Cohort, ...]
) -> tuple[Pathway, ...]:
    if depth == 0 or plan.dose_level is None or plan.cohort_size is None:
        return ()
    branches = []
    for dlts in range(plan.cohort_size + 1):
        path = (*so_far, Cohort(dose_level=plan.dose_level, patients=plan.cohort_size, dlts=dlts))
        after = position.after(path[-1])
        then = ruling(Plan.at(after), path) if ruling else Plan.at(after)
        flags = safety_flags(after, newly_excluded=after.highest_open < position.highest_open)
        branches.append(
            Pathway(
                dose_level=plan.dose_level,
                patients=plan.cohort_size,
                dlts=dlts,
                status=then.status,
                action=_action(after, then),
                next_dose=then.dose_level,
                excluded_doses=after.excluded_doses,
                mtd=after.mtd,
                safety_flags=tuple(flag.code for flag in flags),
                pathways=_branches(after, then, depth - 1, ruling, path),
            )
        )
    return tuple(branches)


def _action(position: Position, plan: Plan) -> Action:
    if plan.set_by is None:
        return action_at(position)
    return move_between(position.current, plan.dose_level) if plan.dose_level else "wait"
