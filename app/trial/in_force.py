"""The one answer to "what do we give the next patient?". Nothing else reads signatures to find a dose."""

from collections.abc import Iterator

from app.core.backfill import backfill_instruction
from app.core.deviations import Plan
from app.core.doses import Dose
from app.core.safety.rule import SafetyFlag
from app.core.wording import counted, listed
from app.trial.committee import Committee, Ruling, Signers
from app.trial.history import History
from app.trial.records import InForce, LoggedDecision

NOT_IN_FORCE = " That is the design's advice. What is in force is this: "
_NOBODY = {"dose_level": None, "dose": None, "patients": None, "mtd": None}


def work_out(history: History, committee: Committee, decision: LoggedDecision) -> InForce:
    if committee.halt and decision.status != "completed":
        return _halted(committee.halt)
    in_force = _unless_halted(history, committee, decision)
    sentences = [in_force.explanation]
    # Ahead of a later override, the reason for resuming would read as the reason for that.
    resumption = None if in_force.basis == "override" and committee.has_signed(decision) else committee.resumption
    if resumption and resumption.decision_sequence == decision.sequence - 1:
        sentences.insert(0, f'{resumption.full_name} resumed the trial: "{resumption.reason}".')
    if (release := committee.release) and release.decision_sequence == decision.sequence - 1:
        sentences.insert(0, f"{release.full_name} checked the restored trial, and released it.")
    if decision.open_warnings.losses and in_force.dose and not committee.has_signed(decision):
        sentences.append("Some of what the restore lost may still be missing: read the flag before dosing.")
    if decision.open_warnings.unconfirmed_cohorts and not (in_force.signed and committee.has_signed(decision)):
        cohorts = listed([f"cohort {number}" for number in decision.open_warnings.unconfirmed_cohorts])
        sentences.append(f"The dose of {cohorts} is unconfirmed, and must be checked before dosing.")
    return in_force.model_copy(update={"explanation": " ".join(sentences)})


def _unless_halted(history: History, committee: Committee, decision: LoggedDecision) -> InForce:
    bolder, cautious = committee.open_override(history, decision), committee.standing_ruling(history)
    ruled = _by_cautious_ruling(history, cautious, decision) if cautious else None
    if awaits_signature(history, committee, decision) and decision.action != "stop":
        cause = "an amendment or its withdrawal has reopened what was closed."
        if losses := decision.open_warnings.losses:
            cause = f"it may lack what the restore lost. {' '.join(losses)}"
        explanation = f"Treat nobody until this decision is signed: {cause}"
        if cautious and ruled:
            explanation += f" The ruling of {_names(cautious.signers)} for {cautious.dose} still stands."
        return _by_design(history, committee, decision).model_copy(
            update=_NOBODY | {"basis": "reopening", "signed": False, "explanation": explanation}
        )
    if bolder and not bolder.lacks_signatures(history):
        return _by_bolder_override(history, bolder, decision)
    in_force = (
        _with_new_dlts(ruled, cautious, decision) if cautious and ruled else _by_design(history, committee, decision)
    )
    if decision.backfill and in_force.basis == "advice":
        in_force = _with_backfill(in_force, decision, cautious.level(history) if cautious else len(decision.doses))
    notes = _proposals(history, committee, decision, in_force)
    return in_force.model_copy(update={"explanation": " ".join([in_force.explanation, *notes])})


def _with_backfill(in_force: InForce, decision: LoggedDecision, highest: int) -> InForce:
    """A cautious ruling caps backfill too."""
    if not (places := tuple(each for each in decision.backfill if each.dose_level <= highest)):
        return in_force
    wait = "No escalation cohort is left." if decision.has_ended else "Start no new escalation cohort yet."
    return in_force.model_copy(update={"backfill": places, "explanation": f"{wait} {backfill_instruction(places)}"})


def _with_new_dlts(in_force: InForce, ruling: Ruling, decision: LoggedDecision) -> InForce:
    """The ruling still caps the dose, but its signatures do not vouch for data that came after them."""
    if (new := decision.dlts - ruling.known_dlts) <= 0:
        return in_force
    note = f"{counted(new, 'DLT')} {'has' if new == 1 else 'have'} been reported since this ruling"
    explanation = f"{in_force.explanation} {note}, so it is unsigned until a clinician concurs."
    return in_force.model_copy(update={"signed": False, "new_dlts": new, "explanation": explanation})


def _proposals(history: History, committee: Committee, decision: LoggedDecision, in_force: InForce) -> Iterator[str]:
    def needs(signers: Signers) -> str:
        missing = history.protocol.signatures_required - len(signers)
        return f"which needs {counted(missing, 'more signature')} to take effect."

    if bolder := committee.open_override(history, decision):
        size = f" for {counted(bolder.size(history), 'patient')}" * (bolder.dose == in_force.dose)
        yield f"{_names(bolder.signers)} overrode in favour of {bolder.dose}{size}, {needs(bolder.signers)}"
    acceptors = committee.acceptors if committee.has_signed(decision) else {}
    advice, is_short = decision.advice, 0 < len(acceptors) < history.protocol.signatures_required
    advised = advice.next_dose or advice.mtd
    if is_short and advised and (in_force.dose or in_force.mtd) != advised:
        yield f"{_names(acceptors)} accepted the advised {advised}, {needs(acceptors)}"


def ending_in_force(decision: LoggedDecision, in_force: InForce) -> str:
    """A decision's explanation. Its last words are the ones that a hurried reader acts on."""
    advice = decision.explanation.partition(NOT_IN_FORCE)[0]
    differs = in_force.basis in ("override", "reopening", "fatal_toxicity", "source_failing")
    differs |= in_force.basis == "advice" and in_force.backfill != decision.backfill
    differs |= decision.restore is not None and decision.action == "stop"
    return f"{advice}{NOT_IN_FORCE}{in_force.explanation}" if differs else advice


def awaits_signature(history: History, committee: Committee, decision: LoggedDecision) -> bool:
    if not (decision.open_warnings.awaits_signature and committee.has_signed(decision)):
        return decision.open_warnings.awaits_signature
    if decision.open_warnings.losses:
        return not committee.has_signed_for_dosing(history, decision)
    has_ruled = committee.cautious is not None and committee.cautious.signing.decision_sequence == decision.sequence
    return not has_ruled and len(committee.signers) < history.protocol.signatures_required


def plan_of(in_force: InForce, decision: LoggedDecision) -> Plan:
    status = "enrolling" if in_force.dose_level else "waiting" if decision.status == "enrolling" else decision.status
    causes = {"override": "ruling", "hold": "hold", "reopening": "reopening", "fatal_toxicity": "reopening"}
    causes["restore"] = "restore"
    return Plan(
        status=status,
        dose_level=in_force.dose_level,
        cohort_size=in_force.patients,
        set_by=causes.get(in_force.basis),
        backfill=[each.dose_level for each in in_force.backfill] if decision.plans_backfill else None,
    )


def under_the_more_cautious(older: InForce, today: InForce) -> InForce:
    """For an outdated decision."""
    is_lower = (today.dose_level or 0) < (older.dose_level or 0) or (
        older.mtd and today.mtd != older.mtd and not today.dose
    )
    if not is_lower or today.source == "committee":
        return today if is_lower else older
    explanation = f"Today's rules are more cautious than those that made the decision. {today.explanation}"
    return today.model_copy(update={"basis": "todays_rules", "explanation": explanation})


def _names(signers: Signers) -> str:
    return listed(list(signers.values()))


def _of_committee(ruling: Ruling, explanation: str, **fields: object) -> InForce:
    basis = ruling.signing.meaning if ruling.signing.meaning in ("hold", "stop") else "override"
    about = {"source": "committee", "signed": True, "basis": basis, "reason": ruling.signing.reason}
    about["cautions"] = ruling.cautions
    return InForce(**_NOBODY | fields, **about, signed_by=list(ruling.signers.values()), explanation=explanation)


def _halted(ruling: Ruling) -> InForce:
    if ruling.signing.meaning == "stop":
        return _of_committee(ruling, f"Treat nobody. {_names(ruling.signers)} stopped the trial.")
    return _of_committee(ruling, f"Treat nobody. {_names(ruling.signers)} put the trial on hold.")


def _by_design(history: History, committee: Committee, decision: LoggedDecision) -> InForce:
    advice, acceptors = decision.advice, committee.acceptors if committee.has_signed(decision) else {}
    if advice.next_dose:
        explanation = f"Treat {counted(decision.next_cohort_size or 0, 'patient')} at {advice.next_dose}."
    elif decision.has_ended:
        selected = f"{_about_the_obd(decision, advice.obd)} The MTD is {advice.mtd}." if advice.mtd else ""
        explanation = f"Treat nobody: enrolment has ended.{selected}"
    elif any(dose.pending_responses for dose in decision.doses) and not any(dose.pending for dose in decision.doses):
        explanation = "Treat nobody until the pending responses are recorded."
    else:
        explanation = "Treat nobody until more is known about the pending patients."
    return InForce(
        dose_level=decision.next_dose,
        dose=advice.next_dose,
        patients=decision.next_cohort_size,
        source="design",
        signed=len(acceptors) >= history.protocol.signatures_required,
        explanation=explanation,
        basis="advice",
        signed_by=list(acceptors.values()),
        reason=None,
        mtd=advice.mtd,
        obd=advice.obd,
        cautions=committee.cautions if acceptors else (),
    )


def _about_the_obd(decision: LoggedDecision, obd: Dose | None) -> str:
    if not decision.seeks_obd:
        return ""
    return f" The optimal biological dose, to take forward, is {obd}." if obd else " No dose is taken forward."


def _own_mtd(history: History, ruling: Ruling, decision: LoggedDecision) -> InForce:
    level, obd = ruling.level(history), decision.advice.obd
    mtd = history.protocol.dose(level)
    explanation = f"Treat nobody: enrolment has ended. {_names(ruling.signers)} set the MTD at {mtd}."
    if obd and obd.amount > mtd.amount:
        explanation += f" That rules out {obd}."
        obd = _obd_up_to(history, level)
    return _of_committee(ruling, explanation + _about_the_obd(decision, obd), mtd=mtd, obd=obd)


def _obd_up_to(history: History, level: int) -> Dose | None:
    obd = history.position.obd_up_to(level) if history.can_be_run else None
    return history.protocol.dose(obd) if obd else None


def _treat(history: History, ruling: Ruling, level: int, patients: int, *, more: bool = False) -> InForce:
    dose, noun = history.protocol.dose(level), "more patient" if more else "patient"
    explanation = f"Treat {counted(patients, noun)} at {dose}, as {_names(ruling.signers)} ruled."
    return _of_committee(ruling, explanation, dose_level=level, dose=dose, patients=patients)


def _by_bolder_override(history: History, ruling: Ruling, decision: LoggedDecision) -> InForce:
    if decision.status == "completed":
        return _own_mtd(history, ruling, decision)
    size = ruling.signing.cohort_size or decision.next_cohort_size or history.protocol.cohort_size
    return _treat(
        history, ruling, ruling.level(history), min(size, history.protocol.max_sample_size - decision.counted)
    )


def _by_cautious_ruling(history: History, ruling: Ruling, decision: LoggedDecision) -> InForce | None:
    """None where the advice is lower still."""
    if decision.status == "completed":
        is_own = ruling.is_about_the_mtd and 0 < ruling.level(history) <= (decision.mtd or 0)
        return _own_mtd(history, ruling, decision) if is_own else None
    advice = Plan(
        status=decision.status,
        dose_level=decision.next_dose,
        cohort_size=decision.next_cohort_size,
        backfill=() if decision.plans_backfill else None,
    )
    plan = ruling.restrain(history, advice)
    if plan.set_by is None:
        return None
    if plan.dose_level is None or plan.cohort_size is None:
        wait = (
            f"Treat nobody until the patients that {_names(ruling.signers)} asked for at {ruling.dose} are evaluable."
        )
        return _of_committee(ruling, wait)
    wanted, pending = ruling.still_wanted(history)
    has_begun = wanted - pending < ruling.size(history)
    in_force, advised = (
        _treat(history, ruling, plan.dose_level, plan.cohort_size, more=has_begun),
        ruling.signing.advice,
    )
    # A ruling on the size alone must not carry an escalation with fewer signatures than the protocol asks for.
    is_lower = advised.next_dose is None or ruling.dose.amount < advised.next_dose.amount
    return in_force.model_copy(update={"signed": is_lower or not ruling.lacks_signatures(history)})


def committee_flags(history: History, committee: Committee) -> Iterator[SafetyFlag]:
    """For a new decision. They speak to clients that know nothing of `in_force`, and stay true whatever is signed."""
    if halt := committee.halt:
        verb = "stopped the trial" if halt.signing.meaning == "stop" else "put the trial on hold"
        message = f"{halt.signing.full_name} {verb}."
        yield SafetyFlag(code=f"committee_{halt.signing.meaning}", overrode=True, message=message)
    position, cautious, bolder = history.position, committee.standing_ruling(history), committee.bolder
    if position.status == "stopped" or (halt and halt.signing.meaning == "stop"):
        return
    if cautious and cautious.level(history) <= position.highest_open:
        ruling, fate = (
            cautious,
            "That ruling stood when this decision was made. Until it is set aside, it caps the dose.",
        )
    elif bolder and not bolder.is_followed(history):
        ruling, fate = (
            bolder,
            "No cohort had followed when this decision was made. "
            "That lapses once the advice changes or there is a further DLT.",
        )
    else:
        return
    signing = ruling.signing
    message = f"{signing.full_name} overrode decision {signing.decision_sequence} in favour of {signing.dose}. {fate}"
    yield SafetyFlag(code="override_superseded", overrode=False, message=message)
