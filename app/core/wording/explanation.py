"""A decision in words: the data, the design's reasoning, the safety rules, and what to do."""

import re
from collections.abc import Sequence

from app.core.backfill import BackfillPlaces, backfill_instruction
from app.core.design import move_between
from app.core.dose_summaries import DoseSummary
from app.core.position import Position
from app.core.safety.rule import SafetyFlag
from app.core.safety.rules.exclusion import excluded_range
from app.core.safety.rules.mtd_capped import NEEDED
from app.core.wording import counted, listed, percent


def explain(
    position: Position,
    reasoning: str,
    flags: Sequence[SafetyFlag],
    doses: Sequence[DoseSummary],
    backfill: tuple[BackfillPlaces, ...] = (),
) -> str:
    if not _is_the_design_s_turn(position):
        reasoning = ""
    elif reasoning and not position.endings and any(flag.overrode for flag in flags):
        reasoning += " The safety rules do not allow that."
    sentences = [*_data(position, doses), reasoning, *(flag.message for flag in flags)]
    if position.excluded_doses and not any(flag.code in ("dose_excluded", "dose_closed") for flag in flags):
        sentences.append(f"{excluded_range(position)} excluded for the rest of the trial.")
    if (level := position.next_dose) and level > position.current and position.dlts[level - 1]:
        so_far = f"{counted(position.dlts[level - 1], 'DLT')} in {counted(position.patients[level - 1], 'patient')}"
        sentences.append(f"So far {position.protocol.dose(level)} has had {so_far}.")
    if backfill:
        waiting = "No escalation cohort is left." if position.endings else "Wait: start no new escalation cohort yet."
        sentences += [waiting, backfill_instruction(backfill)]
    else:
        sentences.append(_conclusion(position, doses))
    # Only our own word is capitalised: a unit or a design's name keeps its case.
    return " ".join(re.sub(r"^level ", "Level ", sentence) for sentence in sentences if sentence)


def _is_the_design_s_turn(position: Position) -> bool:
    """Once enrolment has ended, what the design would do next would read as advice, unless it is to end as well."""
    own = "design_stop" if position.status == "stopped" else "design_complete"
    return not position.halt and (not position.endings or own in position.present_endings)


def observed(dose: DoseSummary) -> str:
    assert dose.observed_rate is not None
    assert dose.exact_interval is not None
    lower, upper = map(percent, dose.exact_interval)
    return f"an observed rate of {percent(dose.observed_rate)} (exact 95% interval {lower} to {upper})"


def _data(position: Position, doses: Sequence[DoseSummary]) -> list[str]:
    latest = position.latest
    if latest is None:
        return ["No patient has been treated yet."]
    sentences = [_totals(position, doses[position.current - 1])]
    if latest.dose_level != position.current:
        kind = "backfill" if latest.backfill and not position.is_entered_late(latest) else "given"
        sentences = [
            f"The latest cohort was {kind} at {position.protocol.dose(latest.dose_level)}.",
            _totals(position, doses[latest.dose_level - 1]),
            f"The next dose is reckoned from the current one, {position.protocol.dose(position.current)}."
            * (not position.endings),
            *sentences,
        ]
    if missing := latest.tally.not_evaluable:
        replaced = ", who may be replaced" * (position.next_dose == latest.dose_level and not position.vacancy)
        sentences.append(f"The latest cohort had {counted(missing, 'patient')} not evaluable{replaced}.")
    return sentences


def _totals(position: Position, summary: DoseSummary) -> str:
    dose = position.protocol.dose(summary.level)
    if summary.patients == 0:
        return f"No patient at {dose} is evaluable yet."
    noun = "evaluable patient" if summary.pending else "patient"
    toxicity = f"{summary.dlts} of {counted(summary.patients, noun)} at {dose} had a DLT. That is {observed(summary)}."
    if not position.rules.design.uses_responses or summary.pending_responses:
        return toxicity
    return f"{toxicity} {summary.responses} of {summary.patients} responded."


def _conclusion(position: Position, doses: Sequence[DoseSummary]) -> str:
    dose = position.protocol.dose
    if position.halt == "stop":
        return "The committee has stopped the trial. Treat nobody more. There is no MTD."
    if position.halt == "restore":
        return "Wait: treat nobody until a clinician has checked the restored trial and released it."
    if position.halt and position.status == "waiting" and not position.endings:
        return "Wait: treat nobody until the committee resumes the trial."
    if position.status == "stopped" and position.rules.obd_design:
        cause = "" if position.stopped_for_no_admissible_dose else " for toxicity"
        return f"Stop the trial{cause}. No dose is selected."
    if position.status == "stopped":
        return "Stop the trial for toxicity. There is no MTD."
    if position.status == "waiting":
        if position.endings:
            return "Enrol nobody more." + " The MTD is selected once every outcome is known." * position.selects_mtd
        if not position.pending:
            return "Wait: treat no new cohort until the pending responses are recorded."
        return "Wait: treat no new cohort until more is known about the pending patients."
    if position.status == "completed":
        return f"The trial is complete. {_mtd(position, doses)}{_obd(position, doses)}"
    assert position.next_dose is not None
    assert position.next_cohort_size is not None
    treat = f"treat {counted(position.next_cohort_size, 'patient')} at {dose(position.next_dose)}."
    if position.latest is None:
        return f"Start: {treat}"
    if places := position.open_places:
        return f"Stay: the cohort is open. Treat {counted(places, 'more patient')} at {dose(position.next_dose)}."
    verb = {"escalate": "Escalate", "stay": "Stay", "deescalate": "De-escalate"}
    return f"{verb[move_between(position.current, position.next_dose)]}: {treat}"


def _mtd(position: Position, doses: Sequence[DoseSummary]) -> str:
    design, protocol = position.rules.design, position.protocol
    if position.mtd is None or position.mtd_by_design is None:
        rule = design.selection_rule
        return f"{rule} No dose qualifies, so there is no MTD." if position.selects_mtd else "No MTD is selected."
    sentences = [
        design.explain_selection(position.evidence),
        _isotonic_grounds(position, doses[position.mtd_by_design - 1]),
    ]
    if position.mtd < position.mtd_by_design and position.patients[position.mtd_by_design - 1] >= NEEDED.of(protocol):
        sentences.append(
            f"Its estimate is above the limit, so {protocol.dose(position.mtd_by_design)} is not selected."
        )
    elif position.mtd < position.mtd_by_design:
        sentences.append(f"Too few patients have had {protocol.dose(position.mtd_by_design)}, so it is not selected.")
    mtd = doses[position.mtd - 1]
    sentences.append(f"The MTD is {protocol.dose(mtd.level)}{counts_at_the_mtd(mtd)}.")
    if design.has_own_estimates and mtd.estimate is not None:
        interval = " (95% interval {} to {})".format(*map(percent, mtd.interval)) if mtd.interval else ""
        sentences.append(
            f"The model gives it an estimated DLT rate of {percent(mtd.estimate)}{interval}, "
            f"against a target of {percent(protocol.target)}."
        )
    return " ".join(filter(None, sentences))


def _obd(position: Position, doses: Sequence[DoseSummary]) -> str:
    design = position.rules.obd_design
    if design is None or position.mtd is None:
        return ""
    if position.obd is None:
        return f" {design.obd_rule} None qualifies, so no dose is taken forward."
    obd = doses[position.obd - 1]
    utility = "" if obd.utility is None else f" and an estimated utility of {obd.utility:.1f} out of 100"
    counts = f"{counted(obd.responses or 0, 'response')} and {counted(obd.dlts, 'DLT')}"
    return (
        f" {design.obd_rule} The optimal biological dose, to take forward, is {position.protocol.dose(obd.level)}, "
        f"with {counts} in {counted(obd.patients, 'patient')}{utility}."
    )


def counts_at_the_mtd(mtd: DoseSummary) -> str:
    """A clause that follows the dose."""
    return (
        f", with {counted(mtd.dlts, 'DLT')} in {counted(mtd.patients, 'patient')}: {observed(mtd)}"
        if mtd.patients
        else ""
    )


def _isotonic_grounds(position: Position, choice: DoseSummary) -> str:
    design, dose = position.rules.design, position.protocol.dose
    if design.has_own_estimates or not design.selects_by_isotonic_estimate or choice.estimate is None:
        return ""
    figure = f"{percent(choice.estimate)}, against a target of {percent(position.protocol.target)}"
    if not choice.pooled_with:
        return f"For {dose(choice.level)} that estimate is {figure}."
    others = listed([str(dose(level)) for level in choice.pooled_with])
    return f"For {dose(choice.level)} that estimate is {figure}; pooled with {others}, it is not the dose's own rate."
