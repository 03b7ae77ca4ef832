"""The tree of decisions for every outcome of the next cohorts."""

from app.core.cohorts import Cohort
from app.core.decision import Action, action_at
from app.core.deviations import Plan
from app.core.faults import invalid
from app.core.fields import Model
from app.core.limits import MAX_PATHWAY_NODES
from app.core.position import Position, Status
from app.core.safety.flags import safety_flags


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


def pathways(position: Position, cohorts: int, plan: Plan | None = None) -> tuple[Pathway, ...]:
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
    return _branches(position, plan, cohorts)


def _branches(position: Position, plan: Plan, depth: int) -> tuple[Pathway, ...]:
    if depth == 0 or plan.dose_level is None or plan.cohort_size is None:
        return ()
    branches = []
    for dlts in range(plan.cohort_size + 1):
        after = position.after(Cohort(dose_level=plan.dose_level, patients=plan.cohort_size, dlts=dlts))
        flags = safety_flags(after, newly_excluded=after.highest_open < position.highest_open)
        branches.append(
            Pathway(
                dose_level=plan.dose_level,
                patients=plan.cohort_size,
                dlts=dlts,
                status=after.status,
                action=action_at(after),
                next_dose=after.next_dose,
                excluded_doses=after.excluded_doses,
                mtd=after.mtd,
                safety_flags=tuple(flag.code for flag in flags),
                pathways=_branches(after, Plan.at(after), depth - 1),
            )
        )
    return tuple(branches)
