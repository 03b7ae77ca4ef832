"""Releases before the gate had other rules for signatures. Where the two differ, the more cautious holds."""

from dataclasses import replace
from sys import maxsize

from app.trial import briefing
from app.trial.gate.facts import NOBODY, Offer
from app.trial.gate.fold import Gate
from app.trial.gate.motions import Signed, Signer, Terms
from app.trial.gate.restraints import OlderRelease, OlderRuling, SourceFailing, TodaysRules
from app.trial.records import InForce

FIRST_RULES_WITH_THE_GATE = 3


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
