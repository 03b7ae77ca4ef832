"""The tree of decisions for every outcome of the next cohorts."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from math import comb
from typing import Protocol

from app.core.cohorts import Cohort
from app.core.cost import fit_seconds, stop_rule_seconds
from app.core.decision import Action, action_at
from app.core.design import move_between
from app.core.deviations import Plan
from app.core.faults import invalid
from app.core.fields import Model, if_given
from app.core.limits import MAX_PATHWAY_NODES, MAX_PATHWAY_SECONDS
from app.core.position import Position, Status
from app.core.rules import Rules
from app.core.safety.flags import safety_flags


class Gatekeeper(Protocol):
    def after(self, cohort: Cohort, position: Position) -> tuple[Plan, "Gatekeeper"]:
        """What would be in force once this cohort has led to this position."""


class Pathway(Model):
    """One outcome of a cohort, the decision it leads to, and the outcomes after that."""

    dose_level: int
    patients: int
    dlts: int
    responses: int | None = if_given()
    """For a design that uses responses."""
    responses_with_dlt: int | None = if_given()
    """Where that matters to it."""
    grade2: int | None = if_given()
    """In titration, where a patient with grade 2 toxicity and no DLT would change the next step."""
    status: Status
    action: Action
    next_dose: int | None
    excluded_doses: tuple[int, ...]
    mtd: int | None
    obd: int | None = if_given()
    next_cohort_size: int | None
    safety_flags: tuple[str, ...]
    """The codes of the flags."""
    pathways: tuple["Pathway", ...]


def pathways(
    position: Position, cohorts: int, plan: Plan | None = None, gate: Gatekeeper | None = None
) -> tuple[Pathway, ...]:
    """Empty if no cohort is due. `plan` is the next cohort, if it is not the recommended one."""
    if cohorts < 1:
        raise invalid("cohorts", "Must be at least 1.")
    plan = plan or Plan.at(position)
    _refuse_past(MAX_PATHWAY_NODES, "outcomes", position, cohorts, plan)
    return _branches(position, plan, cohorts, gate)


def refuse_slow_pathways(position: Position, cohorts: int, plan: Plan) -> None:
    """For a server, where a slow design has a lower limit. Every outcome is one more fit of its model."""
    rules, patients = position.rules, position.counted + cohorts * position.protocol.cohort_size
    an_outcome = fit_seconds(rules, patients) + stop_rule_seconds(rules, patients)
    if cohorts > 1 and an_outcome * MAX_PATHWAY_NODES > MAX_PATHWAY_SECONDS:
        what = f"outcomes, which is what {rules.design.title} can work out in good time for a trial of this size"
        limit = max(int(MAX_PATHWAY_SECONDS / an_outcome), _outcome_count(rules, plan.cohort_size or 1))
        _refuse_past(limit, what, position, cohorts, plan)


def _refuse_past(limit: int, what: str, position: Position, cohorts: int, plan: Plan) -> None:
    protocol, room = position.protocol, position.room + len(position.pending)
    nodes, width, size = 0, 1, plan.cohort_size or min(room, protocol.cohort_size)
    for fitting in range(cohorts):
        if room <= 0:
            break
        width *= _outcome_count(position.rules, size)
        if (nodes := nodes + width) > limit:
            if not fitting:
                raise invalid("cohorts", f"Even one cohort of {size} passes the limit of {limit} {what}.")
            detail = f"{cohorts} cohorts of {protocol.cohort_size} pass the limit of {limit} {what}."
            raise invalid("cohorts", f"{detail} Ask for at most {fitting}.")
        room -= size
        size = min(room, protocol.cohort_size)


def _outcome_count(rules: Rules, size: int) -> int:
    if not rules.design.uses_responses:
        return size + 1
    return comb(size + 3, 3) if rules.needs_joint_counts else (size + 1) ** 2


def _outcomes(position: Position, level: int, size: int) -> Iterator[Cohort]:
    rules, cohort = position.rules, partial(Cohort, dose_level=level, patients=size)
    for dlts, responses in product(range(size + 1), range(size + 1) if rules.design.uses_responses else [None]):
        plain = cohort(dlts=dlts, responses=responses)
        splits = plain.possible_responses_with_dlt if rules.needs_joint_counts else [None]
        for outcome in (plain.model_copy(update={"responses_with_dlt": both}) for both in splits):
            yield from _graded(position, outcome) if rules.reads_grades and position.titration else [outcome]


def _graded(position: Position, cohort: Cohort) -> Iterator[Cohort]:
    """With no grade 2 toxicity, and with one case of it if that leads elsewhere."""
    without, with_one = (cohort.model_copy(update={"grade2": count}) for count in (0, 1))
    yield without
    if cohort.dlts == 0 and Plan.at(position.after(with_one)) != Plan.at(position.after(without)):
        yield with_one


def _branches(position: Position, plan: Plan, depth: int, gate: Gatekeeper | None) -> tuple[Pathway, ...]:
    if depth == 0 or plan.dose_level is None or plan.cohort_size is None:
        return ()
    branches = []
    for cohort in _outcomes(position, plan.dose_level, plan.cohort_size):
        after = position.after(cohort)
        then, ahead = gate.after(cohort, after) if gate else (Plan.at(after), None)
        flags = safety_flags(after, newly_excluded=after.highest_open < position.highest_open)
        branches.append(
            Pathway(
                dose_level=plan.dose_level,
                patients=plan.cohort_size,
                dlts=cohort.dlts,
                responses=cohort.responses,
                responses_with_dlt=cohort.responses_with_dlt,
                grade2=cohort.grade2 or None,
                status=then.status,
                action=_action(after, then),
                next_dose=then.dose_level,
                excluded_doses=after.excluded_doses,
                mtd=after.mtd,
                obd=after.obd,
                next_cohort_size=then.cohort_size,
                safety_flags=tuple(flag.code for flag in flags),
                pathways=_branches(after, then, depth - 1, ahead),
            )
        )
    return tuple(branches)


def _action(position: Position, plan: Plan) -> Action:
    if plan.set_by is None:
        return action_at(position)
    return move_between(position.current, plan.dose_level) if plan.dose_level else "wait"
