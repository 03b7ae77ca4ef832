"""Where the search begins. A start with fewer families of moves gets deeper."""

from typing import NamedTuple

from tests.trial.gate_search import moves
from tests.trial.gate_search.design import Protocol, Subject, Trial
from tests.trial.gate_search.moves import CLINICIANS, EVERYTHING, RESULTS, moves_from
from tests.trial.gate_search.play import State, play


class Start(NamedTuple):
    history: str
    """Such as "10:NN 20:TP". N is no DLT, T a DLT, D a fatal one, P pending and X not evaluable."""
    protocol: Protocol = Protocol()
    families: tuple = EVERYTHING
    steps: tuple = ()
    """Moves that come first, by their words."""

    def state(self):
        state = State.of(Trial(self.protocol))
        for cohort in self.history.split():
            dose, results = cohort.split(":")
            for result in results:
                trial = state.record.trial
                subject = Subject(trial.numbered + 1, int(dose), *RESULTS[result])
                state = play(state, moves.enrolled(trial, "", subject))
        state = state._replace(previous=None, words=self.history or "no patients")
        for words in self.steps:
            possible = moves_from(state.record.trial, EVERYTHING, CLINICIANS)
            state = play(state, {each.words: each for each in possible}[words])
        return state


UP = "10:NN 20:NN"
ONE = Protocol(signatures=1)
DOSING = (moves.enrolments, moves.outcomes, moves.dose_signatures)
REVISING = (*DOSING, moves.corrections, moves.voidings)
HALTING = (moves.mishaps, moves.sources, moves.outcomes, *moves.SIGNATURES)

STARTS = {
    "empty": Start(""),
    "rising": Start(UP),
    "one signature": Start("10:NN 20:NP", ONE),
    "death": Start("10:NN 20:DP"),
    "held": Start(UP, steps=("A signs hold",)),
    "ruled": Start(UP, steps=("A signs override 20 for 1", "enrol at 20")),
    "bolder": Start("10:NN 20:TN", steps=("A signs override 20 for 3", "B signs override 20 for 3")),
    "holding back": Start("10:NN", ONE, steps=("A signs override 20 for 3", "enrol at 20", "enrol at 20")),
    "overtaken": Start(
        "10:N", ONE, steps=("A signs override 20 for 3", "enrol at 20", "patient 2 is N", "enrol at 20 as N")
    ),
    "pausing": Start("20:TN 10:NN", steps=("A signs override 20 for 1", "B signs override 20 for 3")),
    "threes": Start("10:NNN 20:NN", ONE._replace(cohort_size=3), REVISING),
    "approval": Start("10:NN 20:NP", Protocol(needs_approval=True, has_backfill=True)),
    "backfill": Start("10:NN 20:NN 40:PP", ONE._replace(has_backfill=True)),
    "sentinel": Start("10:NN 20:P", Protocol(has_sentinels=True)),
    "sentinel, one signature": Start("10:NN 20:X", ONE._replace(has_sentinels=True), (*REVISING, moves.grades)),
    "completing": Start("10:NN 20:NP", Protocol(most_patients=4)),
    "stopped": Start("10:TT", steps=("A signs accept",)),
    "closed": Start(UP, steps=("amend closed_from to 40",)),
    "restored": Start(UP, steps=("restore, losing a patient",)),
    "failing": Start("10:NN 20:NP", ONE, (*DOSING, moves.sources), ("a pull fails",)),
    "dosing": Start("10:NN", families=DOSING),
    "revising": Start("10:NN", ONE._replace(cohort_size=1), REVISING),
    "halting": Start("10:NN 20:NP", families=HALTING),
}
