"""Why the gate offers what it does: what stands in the way, and who stands behind it. This changes no dose."""

from app.trial.gate.agenda import Agenda
from app.trial.gate.facts import NOBODY, Offer
from app.trial.gate.fold import Gate
from app.trial.gate.motions import Backing, Motion
from app.trial.gate.restraints import Approval, Restored, Restraint, Ruling, Stop
from app.trial.records import Basis

# The weightiest first. Release 1.1.0 had no word for the other kinds, and its clients know `hold` to mean nobody.
_BASES: tuple[Basis, ...] = ("stop", "restore", "hold", "fatal_toxicity", "reopening", "source_failing", "todays_rules")


def obstacles_in(gate: Gate) -> list[Restraint]:
    """Those that keep the advice out of force, or would once a wait is over, and put nothing in its place."""
    facts = gate.facts
    if gate.resolved != NOBODY:
        return []
    found, advice = [], facts.advice
    for each in gate.on_the_advice:
        next_up = Offer.of(facts.current, 1) if advice == NOBODY and facts.stage == "open" else advice
        offer = advice if isinstance(each, Approval | Ruling) else next_up
        # A stop and a restore bear even on the result of an ended trial.
        is_absolute = isinstance(each, Stop) or (isinstance(each, Restored) and not each.is_released)
        if isinstance(each, Ruling) and (each.terms.offer.dose or advice.mtd):
            advice = each.cut(advice, facts)
        elif is_absolute or each.cut(offer, facts) != offer:
            found.append(each)
    return found


def backing_of(gate: Gate) -> Backing | None:
    """Who stands behind what is in force."""
    facts, offer, live, agenda = gate.facts, gate.offer, gate.resolution, Agenda(gate)
    if agenda.awaits_release and not isinstance(agenda.halt, Stop):
        return None
    if agenda.halt and facts.stage != "completed":
        return agenda.halt
    if live and gate.resolved != NOBODY:
        same = (each for each in gate.open(Ruling) if each.terms.left(facts) == offer and not each.new_dlts)
        return next((each for each in same if set(live.signers) <= set(each.signers)), live)
    if offer == NOBODY and obstacles_in(gate):
        return None
    if live and offer.is_backfill and facts.needs_approval:
        return live
    for ruling in reversed(gate.open(Ruling)):
        ruled, is_wanted = ruling.terms.offer, bool(facts.advice.dose or facts.advice.mtd)
        if is_wanted and offer.dose in (None, ruled.dose) and offer.mtd == ruled.mtd:
            return ruling
    agreed = (each for each in (live, *gate.motions) if each and not each.resumes)
    return next((each for each in agreed if each.terms.left(facts) == offer == facts.advice), None)


def basis_of(gate: Gate, obstacles: list[Restraint], backing: Backing | None) -> Basis:
    codes = {"reopening" if isinstance(each, Restored) and each.is_released else each.code for each in obstacles}
    if gate.offer.mtd is not None or gate.facts.stage == "stopped":
        codes -= {"restore"}
    if "unverified" in codes:
        codes.add("hold")
    if codes and not (gate.offer.is_backfill and "todays_rules" not in codes):
        return next((basis for basis in _BASES if basis in codes), "hold")
    is_override = isinstance(backing, Motion) and backing.terms.left(gate.facts) == gate.offer != gate.facts.advice
    is_override |= isinstance(backing, Motion) and backing.is_override and gate.resolved != NOBODY
    return "override" if is_override or isinstance(backing, Ruling) else "advice"
