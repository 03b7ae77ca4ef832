"""The gate's answer to "what do we give the next patient?", in fields and in words."""

from collections.abc import Iterator
from itertools import groupby
from typing import Literal

from app.core.backfill import BackfillPlaces, backfill_instruction
from app.core.deviations import Plan
from app.core.doses import Dose
from app.core.safety.rules import sentinel
from app.core.wording import counted, listed
from app.trial.gate.agenda import Agenda
from app.trial.gate.attribution import backing_of, basis_of, obstacles_in
from app.trial.gate.facts import NOBODY
from app.trial.gate.fold import Gate
from app.trial.gate.motions import Backing, Motion
from app.trial.gate.restraints import Approval, FatalToxicity, Hold, ImportDoubt, Restraint, Ruling, Stop
from app.trial.history import History
from app.trial.minutes import Minutes
from app.trial.records import InForce, LoggedDecision, OpenRestraint, Signing

NOT_IN_FORCE = " That is the design's advice. What is in force is this: "


def in_force_at(gate: Gate, decision: LoggedDecision, history: History, minutes: Minutes) -> InForce:
    offer, protocol = gate.offer, history.protocol
    levels = {dose.amount: level for level, dose in enumerate(protocol.doses, start=1)}
    obstacles, backing = obstacles_in(gate), backing_of(gate)
    basis = basis_of(gate, obstacles, backing)
    level, is_ruled = levels.get(offer.dose or 0), basis == "override"
    mtd = next((dose for dose in reversed(protocol.doses) if dose.amount <= (offer.mtd or 0)), None)
    new_dlts = backing.new_dlts if isinstance(backing, Ruling) else 0
    in_force = InForce(
        dose_level=level,
        dose=protocol.dose(level) if level else None,
        patients=offer.places[0].patients if level else None,
        source="committee" if is_ruled or isinstance(backing, Hold | Stop) else "design",
        signed=backing is not None and backing not in gate.motions and not new_dlts,
        explanation="",
        basis=basis,
        signed_by=[each.full_name for each in backing.signers] if backing else (),
        reason=backing.reason if backing and basis != "advice" else None,
        mtd=mtd,
        cautions=backing.cautions if backing else (),
        new_dlts=new_dlts,
        obd=_obd_up_to(mtd, decision, history),
        backfill=[
            BackfillPlaces(dose_level=levels[amount], dose=protocol.dose(levels[amount]), open=size)
            for amount, size in offer.places * offer.is_backfill
        ],
        restraints=[_described(each, gate) for each in gate.on_the_advice if _is_shown(each, gate)],
    )
    sentences = [
        _preface(minutes.reopened_by, gate, decision),
        _instruction(in_force, gate, decision, backing if is_ruled else None, is_obstructed=bool(obstacles)),
        _sentinel_s_wait(in_force, history),
        "This result may be outdated." * (decision.action == "stop" and Agenda(gate).awaits_release),
        *_causes_and_remedies(obstacles, gate),
        *_notes(in_force, gate, decision, is_read=minutes.has_signed(decision)),
    ]
    return in_force.model_copy(update={"explanation": " ".join(filter(None, sentences))})


def _causes_and_remedies(obstacles: list[Restraint], gate: Gate) -> Iterator[str]:
    for remedy, alike in groupby(obstacles, lambda each: each.ends_by(gate.facts)):
        yield from (each.message(gate.facts) for each in alike)
        yield remedy


def _is_shown(restraint: Restraint, gate: Gate) -> bool:
    if isinstance(restraint, Approval):
        return gate.resolved == NOBODY and gate.facts.stage == "open"
    return not restraint.is_dormant(gate.facts)


def _described(restraint: Restraint, gate: Gate) -> OpenRestraint:
    facts = gate.facts
    is_moot = facts.stage in ("completed", "stopped") and restraint not in obstacles_in(gate)
    is_moot &= not (isinstance(restraint, Ruling) and facts.stage == "completed")
    ends_by = "Enrolment has ended: weigh this before relying on the result." if is_moot else restraint.ends_by(facts)
    return OpenRestraint(code=restraint.code, message=restraint.message(facts), ends_by=ends_by)


def _obd_up_to(mtd: Dose | None, decision: LoggedDecision, history: History) -> Dose | None:
    obd = decision.advice.obd
    if mtd is None or obd is None or obd.amount <= mtd.amount:
        return mtd and obd
    level = history.position.obd_up_to(history.protocol.level_of(mtd)) if history.can_be_run else None
    return history.protocol.dose(level) if level else None


def _preface(signing: Signing | None, gate: Gate, decision: LoggedDecision) -> str | None:
    if signing is None or signing.decision_sequence != decision.sequence - 1:
        return None
    if signing.meaning == "release":
        return f"{signing.full_name} checked the restored trial, and released it."
    # Ahead of a later ruling, the reason for resuming would read as the reason for that.
    is_overridden = gate.offer != gate.facts.advice and signing.dose is None
    return None if is_overridden else f'{signing.full_name} resumed the trial: "{signing.reason}".'


def _instruction(
    in_force: InForce, gate: Gate, decision: LoggedDecision, ruled: Backing | None, *, is_obstructed: bool
) -> str:
    terms = ruled.terms if isinstance(ruled, Motion | Ruling) else None
    if in_force.dose and in_force.patients:
        if ruled is None or terms is None:
            return f"Treat {counted(in_force.patients, 'patient')} at {in_force.dose}."
        noun = "patient" if terms.left(gate.facts) == terms.offer else "more patient"
        return f"Treat {counted(in_force.patients, noun)} at {in_force.dose}, as {ruled.names} ruled."
    if in_force.backfill:
        wait = "No escalation cohort is left." if decision.has_ended else "Start no new escalation cohort yet."
        return f"{wait} {backfill_instruction(in_force.backfill)}"
    if in_force.mtd:
        return f"Treat nobody: enrolment has ended.{_selection(in_force, decision, ruled)}"
    if is_obstructed:
        return "Treat nobody."
    if decision.has_ended:
        return "Treat nobody: enrolment has ended."
    if ruled and terms and terms.offer.dose:
        dose = gate.facts.name(terms.offer.dose)
        if terms.left(gate.facts).places:
            return f"Treat nobody: {ruled.names} ruled for {dose}, which is closed, off the ladder or full."
        if all(each.outcome != "pending" for each in terms.patients(gate.facts)):
            doubt = f"Patients at {dose} were removed, and those entered since may be the same ones"
            return f"Treat nobody until the committee signs. {doubt}, not those that {ruled.names} asked for."
        return f"Treat nobody until the patients that {ruled.names} asked for at {dose} are evaluable."
    if any(dose.pending_responses for dose in decision.doses) and not any(dose.pending for dose in decision.doses):
        return "Treat nobody until the pending responses are recorded."
    return "Treat nobody until more is known about the pending patients."


def _selection(in_force: InForce, decision: LoggedDecision, ruled: Backing | None) -> str:
    obd, advised = in_force.obd, decision.advice.obd
    forward = f" The optimal biological dose, to take forward, is {obd}." if obd else " No dose is taken forward."
    forward *= decision.seeks_obd
    if ruled is None:
        return f"{forward} The MTD is {in_force.mtd}."
    return f" {ruled.names} set the MTD at {in_force.mtd}.{f' That rules out {advised}.' * (obd != advised)}{forward}"


def _sentinel_s_wait(in_force: InForce, history: History) -> str | None:
    level = in_force.dose_level
    if level is None or not sentinel.DAYS.of(history.protocol):
        return None
    so_far = sentinel.exposure_of(history.protocol, history.cohorts().values(), level)
    return sentinel.instruction(history.protocol, level, so_far, in_force.patients or 0)


def _notes(in_force: InForce, gate: Gate, decision: LoggedDecision, *, is_read: bool) -> Iterator[str]:
    facts = gate.facts
    if new := in_force.new_dlts:
        note = f"{counted(new, 'DLT')} {'has' if new == 1 else 'have'} been reported since this ruling"
        yield f"{note}, so it is unsigned until a clinician concurs."
    if in_force.mtd and not in_force.signed:
        for each in (*gate.open(FatalToxicity), *gate.open(ImportDoubt)):
            yield f"Weigh this before relying on that: {each.message(facts)}"
    live = gate.resolution
    if live and live.terms.offer == NOBODY and not gate.halt and not decision.has_ended and obstacles_in(gate):
        yield f"{live.names} agreed to wait, which lifts nothing."
    for motion in gate.motions:
        left, needs = motion.terms.left(facts), counted(gate.lacks(motion), "more signature")
        if motion.resumes:
            at = f" at {facts.in_words(left)}" * (left != NOBODY)
            yield f"{motion.names} signed to resume{at}, which needs {needs} to take effect."
        elif left not in (NOBODY, gate.offer):
            verb = "accepted the advised" if left == facts.advice and left.dose else "signed for"
            yield f"{motion.names} {verb} {facts.in_words(left)}, which needs {needs} to take effect."
    if decision.open_warnings.losses and in_force.dose and not is_read:
        yield "Some of what the restore lost may still be missing: read the flag before dosing."
    if decision.open_warnings.unconfirmed_cohorts and not (in_force.signed and is_read):
        cohorts = listed([f"cohort {number}" for number in decision.open_warnings.unconfirmed_cohorts])
        yield f"The dose of {cohorts} is unconfirmed, and must be checked before dosing."


def ending_in_force(decision: LoggedDecision, in_force: InForce) -> str:
    """A decision's explanation. Its last words are the ones that a hurried reader acts on."""
    advice = decision.explanation.partition(NOT_IN_FORCE)[0]
    codes = {flag.code for flag in decision.safety_flags}
    is_said = decision.is_unadvised or f"committee_{in_force.basis}" in codes
    is_said |= in_force.basis == "restore" and decision.action != "stop"
    differs = in_force.basis != "advice" or in_force.backfill != decision.backfill or decision.restore is not None
    return f"{advice}{NOT_IN_FORCE}{in_force.explanation}" if differs and not is_said else advice


def plan_of(in_force: InForce, decision: LoggedDecision) -> Plan:
    """The dose in force, as deviations, pathways and simulations take it."""
    status = "enrolling" if in_force.dose_level else "waiting" if decision.status == "enrolling" else decision.status
    set_by: Literal["ruling", "hold", "reopening", "restore"] | None = None
    if in_force.basis == "override":
        set_by = "ruling"
    elif in_force.basis not in ("advice", "stop") and in_force.is_for_nobody:
        is_held = in_force.basis == "hold" and in_force.source == "committee"
        set_by = "hold" if is_held else "restore" if in_force.basis == "restore" else "reopening"
    return Plan(
        status=status,
        dose_level=in_force.dose_level,
        cohort_size=in_force.patients,
        set_by=set_by,
        backfill=[each.dose_level for each in in_force.backfill] if decision.plans_backfill else None,
    )
