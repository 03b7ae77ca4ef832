"""Older releases had other rules, for doses and for signatures. Where the two differ, the more cautious holds."""

import re
from dataclasses import dataclass, replace
from sys import maxsize
from typing import Self

from app.trial import briefing
from app.trial.doubts import Doubt, DoubtKind, fingerprint
from app.trial.gate.facts import NOBODY, Change, Facts, Offer, Places
from app.trial.gate.fold import Gate
from app.trial.gate.motions import Signed, Signer, Terms
from app.trial.gate.restraints import Restraint, Ruling, SourceFailing, enough_sign
from app.trial.records import InForce

FIRST_RULES_WITH_THE_GATE = 3
# Release 1.1.0 logged an import's doubts in words alone. Among those that "put in doubt" were "died" and "fatal".
_DOUBTS_THAT_HOLD: dict[str, tuple[DoubtKind, str]] = {
    "may report a death": ("death", "may have died"),
    'put the "no DLT" in doubt': ("death", "may have died, left early or not be evaluable"),
    "may report a DLT": ("dlt", "may have had a DLT that is not stored"),
    "has a DLT": ("dlt", "may have had a DLT that is not stored"),
    "holds another dose": ("another_dose", "may have had another dose than the one that is stored"),
    "left before the cut-off": ("stopped_early", "may have stopped before the end of the DLT window"),
}
_COLUMN_AND_NAMES = re.compile(
    r"The (?:column|event) (['\"])(.*?)\1 was not read, and .*?(?:: |a DLT for |may show that )"
    r"(.+?)(?: left before|\. If it has)"
)


def doubt_in_words(message: str) -> Doubt:
    kind, words = next((each for said, each in _DOUBTS_THAT_HOLD.items() if said in message), (None, ""))
    doubt = Doubt.of_the_source(kind or "reading", message, holds=kind is not None)
    if not (kind and (found := _COLUMN_AND_NAMES.match(message))) or found[3].endswith(" more"):
        return doubt
    evidence = {name: fingerprint(message, name) for name in re.split(", | and ", found[3])}
    return doubt.model_copy(
        update={"finding": f"{words}, going by {found[2]!r}.", "evidence": evidence, "columns": (found[2],)}
    )


@dataclass(frozen=True)
class TodaysRules(Restraint):
    code = "todays_rules"
    allowed: Offer

    def cut(self, offer: Offer, facts: Facts) -> Offer:
        allowed, mtd = self.allowed, offer.mtd and self.allowed.mtd and min(offer.mtd, self.allowed.mtd)
        if offer.dose and allowed.dose:
            return offer.with_places(min(offer.places, allowed.places))
        if allowed.dose:
            return offer.only(lambda amount: amount < (allowed.dose or 0))._replace(mtd=mtd)
        most = dict(allowed.places * offer.is_backfill)
        return offer.with_places(Places(at, min(size, most.get(at, 0))) for at, size in offer.places)._replace(mtd=mtd)

    def after(self, change: Change) -> Self | None:
        return None

    def message(self, facts: Facts) -> str:
        return "Today's rules are more cautious than those that made the decision."

    def ends_by(self, facts: Facts) -> str:
        return "It ends with a new decision, which a clinician or a data manager can ask for."


class OlderRelease(TodaysRules):
    """The other way round: it was waiting for a signature that today's rules would not have asked for."""

    def after(self, change: Change) -> Self | None:
        return self

    def message(self, facts: Facts) -> str:
        return f"Before the upgrade, no more than this was in force: {facts.in_words(self.allowed)}."

    def ends_by(self, facts: Facts) -> str:
        return f"It ends when {enough_sign(facts)} for more."


class OlderRuling(Ruling):
    """One that stood under an older release, and would not have under today's rules."""


def _offer_in(in_force: InForce) -> Offer:
    return briefing.offer_of(in_force.dose, in_force.patients, in_force.backfill, in_force.mtd)


def _exceeds(logged: InForce | None, gate: Gate) -> bool:
    return logged is not None and OlderRelease(_offer_in(logged)).cut(gate.offer, gate.facts) != gate.offer


def allows_less(gate: Gate, logged: InForce) -> bool:
    offer = _offer_in(logged)
    return not gate.open(SourceFailing) and TodaysRules(gate.offer).cut(offer, gate.facts) != offer


def after_an_older_signature(gate: Gate, signed: Signed, logged: InForce | None) -> Gate:
    """What lifted nothing in its day lifts nothing now."""
    if not _exceeds(logged, after := gate.after(signed)):
        return after
    out_of_reach = replace(gate, facts=replace(gate.facts, signatures_required=maxsize))
    return replace(out_of_reach.after(signed), facts=gate.facts, motions=())


def no_bolder_than(logged: InForce | None, gate: Gate) -> Gate:
    if gate.resolved != NOBODY and _exceeds(logged, gate):
        gate = replace(gate, resolution=None)
    if logged is None or not _exceeds(logged, gate):
        return gate
    if logged.basis != "override" or (offer := _offer_in(logged)) == NOBODY:
        return gate.with_restraints(OlderRelease(_offer_in(logged)))
    signers = tuple(Signer(name, name) for name in logged.signed_by)
    ruling = OlderRuling(signers, logged.reason, terms=Terms.of(offer, gate.facts), new_dlts=logged.new_dlts)
    return gate.with_restraints(ruling)


def by_todays_rules(gate: Gate) -> Gate:
    """While an older release runs the trial, each of its events says anew what it allows."""
    return gate.without(OlderRelease).without(OlderRuling)
