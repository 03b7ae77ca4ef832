"""What a clinician asks to sign, and what the signature then records."""

from collections.abc import Iterator
from dataclasses import dataclass

from app.core.faults import invalid
from app.core.rules import RULES_VERSION
from app.trial.cautions import cautions, cautions_of_size
from app.trial.gate.agenda import Agenda
from app.trial.gate.facts import NOBODY, Offer
from app.trial.gate.fold import Gate
from app.trial.gate.motions import Signed, Signer
from app.trial.gate.restraints import Ruling
from app.trial.history import History
from app.trial.records import Caution, LoggedDecision, Meaning, Signing
from app.trial.restored import caution_about


@dataclass(frozen=True)
class Intent:
    username: str
    full_name: str
    meaning: Meaning
    dose_level: int | None = None
    cohort_size: int | None = None
    reason: str | None = None


def signing_of(intent: Intent, gate: Gate, history: History, decision: LoggedDecision, decision_hash: str) -> Signing:
    """Raises InvalidInput."""
    agenda, facts, meaning, ladder = Agenda(gate), gate.facts, intent.meaning, history.protocol.doses
    if (intent.dose_level or 0) > len(ladder):
        raise invalid("dose_level", f"A signature needs a level from 1 to {len(ladder)}, or its amount.")
    asked = ladder[intent.dose_level - 1].amount if intent.dose_level else None
    offer = agenda.offer_for(meaning, asked, intent.cohort_size, intent.reason)
    amount = agenda.concurrence(asked, intent.cohort_size).amount if meaning == "concur" else offer.dose or offer.mtd
    level = next((level for level, dose in enumerate(ladder, start=1) if dose.amount == amount), None)
    size = offer.places[0].patients if offer.dose and meaning != "accept" else None

    after = gate.after(Signed(Signer(intent.username, intent.full_name), meaning, offer, intent.reason))
    is_short = any(intent.username == signer.username for each in after.motions for signer in each.signers)
    takes_effect = not agenda.halt or not after.halt if meaning == "resume" else after.offer == offer
    is_proposal = is_short and not takes_effect and (meaning == "resume" or (meaning != "release" and offer != NOBODY))
    is_cautious, set_aside = Ruling.is_opened_by(offer, facts), agenda.rulings_against(offer)
    is_bolder = (offer.places, offer.mtd or 0) > (facts.advice.places * bool(facts.advice.dose), facts.advice.mtd or 0)

    found = [caution_about(each) for each in facts.missing * (meaning == "release")]
    if level and offer != NOBODY and (meaning == "override" or (meaning == "concur" and offer != gate.offer)):
        found += cautions(history.position, decision, level, size)
    elif meaning in ("resume", "release"):
        found += cautions_of_size(history.protocol, size)
    is_a_choice = level is not None and meaning not in ("accept", "concur")
    return Signing(
        decision_sequence=decision.sequence,
        decision_hash=decision_hash,
        advice=decision.advice,
        known_dlts=decision.dlts,
        username=intent.username,
        full_name=intent.full_name,
        meaning=meaning,
        dose_level=level,
        dose=ladder[level - 1] if level else None,
        reason=intent.reason,
        cohort_size=size,
        is_cautious=is_cautious if is_a_choice else None,
        is_bolder=is_bolder if is_a_choice else None,
        cautions=[*found, *_setting_aside(set_aside, offer, gate, is_proposal=is_proposal)],
        sets_aside=bool(set_aside),
        is_proposal=is_proposal,
        concurs_with=("bolder" if is_bolder or set_aside else "cautious") if meaning == "concur" and level else None,
        signatures_required=facts.signatures_required,
        rules_version=RULES_VERSION,
    )


def _setting_aside(rulings: list[Ruling], offer: Offer, gate: Gate, *, is_proposal: bool) -> Iterator[Caution]:
    facts = gate.facts
    once = f", once {facts.signatures_required} clinicians have signed for that" * is_proposal
    for each in rulings:
        ruling = f"{each.names}'s ruling for {facts.in_words(each.terms.offer)}"
        yield Caution(
            code="sets_aside_ruling", message=f"This sets aside {ruling}, in favour of {facts.in_words(offer)}{once}."
        )
