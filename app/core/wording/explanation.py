"""A decision in words: the data, the design's reasoning, the safety rules, and what to do."""

import re
from collections.abc import Sequence

from app.core.arrays import Floats
from app.core.design import move_between
from app.core.position import Position
from app.core.safety.rule import SafetyFlag
from app.core.safety.rules.exclusion import excluded_range
from app.core.wording import counted, percent


def explain(position: Position, reasoning: str, flags: Sequence[SafetyFlag], estimates: Floats) -> str:
    if position.status in ("completed", "stopped") and not position.endings & {"design_stop", "design_complete"}:
        # There is no next cohort, so a proposal for one would read as advice.
        reasoning = ""
    sentences = [*_data(position), reasoning, *(flag.message for flag in flags)]
    if position.excluded_doses and not any(flag.code in ("dose_excluded", "dose_closed") for flag in flags):
        sentences.append(f"{excluded_range(position)} excluded for the rest of the trial.")
    sentences.append(_conclusion(position, estimates))
    # Only our own word is capitalised: a unit or a design's name keeps its case.
    return " ".join(re.sub(r"^level ", "Level ", sentence) for sentence in sentences if sentence)


def _data(position: Position) -> list[str]:
    latest = position.latest
    if latest is None:
        return ["No patient has been treated yet."]
    sentences = [_totals(position, position.current)]
    if latest.dose_level != position.current:
        kind = "backfill" if latest.backfill else "given"
        sentences = [
            f"The latest cohort was {kind} at {position.protocol.dose(latest.dose_level)}.",
            _totals(position, latest.dose_level),
            f"The next dose is reckoned from the current one, {position.protocol.dose(position.current)}.",
            *sentences,
        ]
    if missing := latest.tally.not_evaluable:
        sentences.append(f"The latest cohort had {counted(missing, 'patient')} not evaluable, who may be replaced.")
    return sentences


def _totals(position: Position, level: int) -> str:
    patients, dose = position.patients[level - 1], position.protocol.dose(level)
    if patients == 0:
        return f"No patient at {dose} is evaluable yet."
    noun = "evaluable patient" if position.pending_at(level) else "patient"
    return f"{position.dlts[level - 1]} of {counted(patients, noun)} at {dose} had a DLT."


def _conclusion(position: Position, estimates: Floats) -> str:
    dose = position.protocol.dose
    if position.status == "stopped":
        return "Stop the trial for toxicity. There is no MTD."
    if position.status == "waiting":
        if position.endings:
            return "Enrol nobody more. The MTD is selected once every outcome is known."
        return "Wait: treat no new cohort until more is known about the pending patients."
    if position.status == "completed":
        return f"The trial is complete. {_mtd(position, estimates)}"
    assert position.next_dose is not None
    assert position.next_cohort_size is not None
    treat = f"treat {counted(position.next_cohort_size, 'patient')} at {dose(position.next_dose)}."
    if position.latest is None:
        return f"Start: {treat}"
    verb = {"escalate": "Escalate", "stay": "Stay", "deescalate": "De-escalate"}
    return f"{verb[move_between(position.current, position.next_dose)]}: {treat}"


def _mtd(position: Position, estimates: Floats) -> str:
    if position.mtd is None:
        rule = position.rules.design.selection_rule
        return f"{rule} No dose qualifies, so there is no MTD." if position.selects_mtd else "No MTD is selected."
    estimate, lower, upper = estimates[position.mtd - 1]
    grounds = position.rules.design.explain_selection(position.evidence)
    mtd = f"{grounds} The MTD is {position.protocol.dose(position.mtd)}".strip()
    if estimate != estimate:
        return f"{mtd}."
    return (
        f"{mtd}, with an estimated DLT rate of {percent(estimate)} (95% interval {percent(lower)} to "
        f"{percent(upper)}) against a target of {percent(position.protocol.target)}."
    )
