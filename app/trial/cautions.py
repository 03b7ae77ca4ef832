"""The rules that an override goes against. The committee may do so, with its eyes open."""

from collections.abc import Iterator

import numpy as np

from app.core.position import Position
from app.core.protocol import Protocol
from app.core.safety.catalogue import LIMITS
from app.core.wording import counted, percent
from app.trial.records import Caution, LoggedDecision


def cautions_of_size(protocol: Protocol, size: int | None) -> Iterator[Caution]:
    if size is not None and size > protocol.cohort_size:
        message = f"The protocol treats {counted(protocol.cohort_size, 'patient')} at a time, not {size}."
        yield Caution(code="larger_cohort", message=message)


def cautions(position: Position, decision: LoggedDecision, level: int, size: int | None) -> Iterator[Caution]:
    protocol, design = position.protocol, position.rules.design
    dose, advised = protocol.dose(level), decision.next_dose or decision.mtd
    yield from cautions_of_size(protocol, size)
    if decision.doses[level - 1].futile and decision.status != "completed":
        yield Caution(code="futile_dose", message=f"{dose} has had too few responses to be given again.")
    if decision.plans_backfill and decision.status == "waiting" and level < position.current:
        message = (
            f"This starts an escalation cohort at {dose}, and the trial climbs again from there. "
            "To restrict backfill alone, hold the trial, or amend its backfill settings."
        )
        yield Caution(code="moves_the_current_dose", message=message)
    if position.titration and level > position.current and (size or 0) > (decision.next_cohort_size or 1):
        yield Caution(code="larger_cohort", message=f"Titration treats one patient at a new dose, not {size}.")
    if advised is not None and level <= advised:
        return
    if decision.status == "waiting" and not position.pending:
        yield Caution(code="pending_responses", message="The advice is to wait until every response is recorded.")
    elif decision.status == "waiting":
        waited_for = counted(len(position.pending), "pending patient")
        yield Caution(
            code="pending_outcomes", message=f"The advice is to wait for {waited_for}, who may yet have a DLT."
        )
    elif advised is None:
        yield Caution(code="above_the_advice", message="The design selected no MTD.")
    else:
        yield Caution(code="above_the_advice", message=f"{dose} is above the advised {protocol.dose(advised)}.")
    if (limit := design.highest_within_limit(position.evidence)) is not None and level > limit:
        chance = decision.doses[level - 1].prob_overdose
        figure = "" if chance is None else f": its chance is {percent(chance)}"
        message = f"{dose} is past {design.title}'s limit on the chance of an overdose{figure}."
        yield Caution(code="overdose_limit", message=message)
    if decision.status != "completed":
        yield from _limits_broken(position, level)
    elif not position.patients[level - 1]:
        yield Caution(code="mtd_untested", message=f"No evaluable patient has had {dose}.")
    if (here := decision.doses[level - 1]).dlts and (here.observed_rate or 0) > protocol.target:
        message = f"{dose} has had {counted(here.dlts, 'DLT')} in {here.patients}, a rate above the target."
        yield Caution(code="above_the_target", message=message)


def _limits_broken(position: Position, level: int) -> Iterator[Caution]:
    case = position.rules.case(position.evidence, np.array([level]), np.array([position.recent.any_is_toxic]))
    for rule in LIMITS:
        if (ceiling := rule.ceiling(case)) is not None and rule.forbids(case, ceiling)[0]:
            yield Caution(code=rule.code, message=rule.message(position))
