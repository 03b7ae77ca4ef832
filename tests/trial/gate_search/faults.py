"""Faults to plant in the gate. Each is a stand-in for one method, which is given the real one first."""

from dataclasses import replace
from typing import NamedTuple

from app.trial.gate import restraints
from app.trial.gate.agenda import Agenda
from app.trial.gate.fold import Gate
from app.trial.gate.motions import Motion, Terms


class Fault(NamedTuple):
    owner: type
    method: str
    stand_in: object
    start: str
    caught_by: str

    def plant(self, monkeypatch):
        real = getattr(self.owner, self.method)
        monkeypatch.setattr(self.owner, self.method, lambda *arguments: self.stand_in(real, *arguments))


def _forgets_the_voided(real, death, change):
    return real(death, change) if death.key in change.now.by_key else None


def _ignores_closures(real, gate, offer, bars):
    return real(replace(gate, facts=replace(gate.facts, open_doses=(10, 20, 40))), offer, bars)


def _ends_at_grade_4(real, ruling, change):
    return None if any(now.grade == 4 for _, now in change.patients) else real(ruling, change)


def _ends_at_a_voiding(real, ruling, change):
    return None if len(change.now.patients) < len(change.before.patients) else real(ruling, change)


def _sizes_the_advice(real, agenda, amount, size):
    return real(agenda, amount or agenda.gate.facts.advice.dose, size)


def _same(real, subject, *others):
    return subject


def _uncut(real, restraint, offer, facts):
    return offer


def _always(answer):
    return lambda *arguments: answer


FAULTS = {
    "one signature is enough": Fault(Gate, "lacks", _always(0), "rising", "property 1"),
    "different terms add up": Fault(Terms, "are", _always(True), "death", "property 1"),
    "a clinician backs two motions": Fault(Gate, "_withdrawn", _same, "held", "property 1"),
    "a grade 4 ends a ruling": Fault(restraints.Ruling, "after", _ends_at_grade_4, "ruled", "property 2"),
    "a voiding ends a ruling": Fault(restraints.Ruling, "after", _ends_at_a_voiding, "ruled", "property 3"),
    "an ended resolution loosens": Fault(Gate, "_secured", _same, "overtaken", "property 3"),
    "nothing is news": Fault(Gate, "_is_routine", _always(True), "bolder", "property 4"),
    "a resolution never lapses": Fault(Motion, "outlasts", _always(True), "one signature", "rule 1"),
    "nobody can accept": Fault(Agenda, "refusal_of", _always("No."), "death", "property 5"),
    "a closed dose is offered": Fault(Gate, "cut", _ignores_closures, "pausing", "closed dose"),
    "voiding ends a death's wait": Fault(restraints.FatalToxicity, "after", _forgets_the_voided, "death", "death"),
    "a stop stops nothing": Fault(restraints.Stop, "cut", _uncut, "rising", "stop"),
    "a hold holds nothing": Fault(restraints.Hold, "cut", _uncut, "rising", "hold"),
    "sentinels go unwatched": Fault(restraints.SentinelToxicity, "cut", _uncut, "sentinel", "sentinel"),
    "a dose reopens unsigned": Fault(restraints.Reopening, "cut", _uncut, "closed", "reopening"),
    "a failing source lets it rise": Fault(restraints.SourceFailing, "cut", _uncut, "failing", "failing source"),
    "a ruling cuts nothing": Fault(restraints.Ruling, "cut", _uncut, "rising", "ruling"),
    "a doubt cuts nothing": Fault(restraints.ImportDoubt, "cut", _uncut, "rising", "doubt"),
    "a release overlooks losses": Fault(
        restraints.Restored, "is_dormant", lambda _, it, facts: it.is_released, "restored", "restore"
    ),
    "a mismatch cuts nothing": Fault(restraints.Mismatch, "cut", _uncut, "rising", "mismatch"),
    "a missing design cuts nothing": Fault(restraints.NoAdvice, "cut", _uncut, "rising", "no design"),
    "approval is not needed": Fault(restraints.Approval, "cut", _uncut, "approval", "rule 1"),
    "a size goes with the advice": Fault(Agenda, "_overridden", _sizes_the_advice, "ruled", "terms"),
    "no reason is asked": Fault(Agenda, "_accepted", lambda _, agenda, *request: agenda.advice, "ruled", "reason"),
}
