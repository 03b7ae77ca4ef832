"""One move, put to both the real gate and the record, and checked."""

from typing import NamedTuple

from app.core.faults import InvalidInput
from app.trial.gate.agenda import Agenda
from app.trial.gate.fold import Checked, Decided, Gate, Pulled
from app.trial.gate.motions import Signed, Signer
from tests.trial.gate_search import moves, properties
from tests.trial.gate_search.design import facts_of
from tests.trial.gate_search.moves import CLINICIANS, Edit, Sign
from tests.trial.gate_search.record import Record


class State(NamedTuple):
    gate: Gate
    record: Record
    previous: "State | None" = None
    words: str = "start"

    @classmethod
    def of(cls, trial):
        return cls(Gate().after(Decided(facts_of(trial))), Record(trial))

    def steps(self):
        offers = (properties.in_words(each) for each in (self.record.advice, self.gate.offer))
        line = "{:<48} advice: {:<22} in force: {}".format(self.words, *offers)
        return [*(self.previous.steps() if self.previous else ()), line]


class Counterexample(Exception):
    def __init__(self, violation, state):
        super().__init__("\n".join([str(violation), *(f"  {line}" for line in state.steps())]))
        self.name = violation.name


def _require(state, check, *arguments):
    try:
        check(*arguments)
    except properties.Violation as violation:
        raise Counterexample(violation, state) from None


def play(state, move):
    """None if the move is refused, or cannot happen."""
    if isinstance(move, Sign):
        after = _signed(state, move)
    elif isinstance(move, Edit):
        after = _edited(state, move)
    else:
        after = _reported(state, move)
    if after:
        _require(after, properties.check_offer, after.record, after.gate.offer)
    return after


def _signed(state, sign):
    gate, record = state.gate, state.record
    try:
        terms = Agenda(gate).offer_for(sign.meaning, sign.dose, sign.size, sign.reason)
    except InvalidInput:
        return None
    signed = Signed(Signer(sign.who, sign.who), sign.meaning, terms, sign.reason)
    new_record, is_resolution = record.after_signature(sign, terms)
    after = State(gate.after(signed), new_record, state, sign.words)
    _require(after, properties.check_terms, record, gate.offer, sign, terms)
    if not is_resolution and sign.meaning != "release":
        _require(after, properties.check_lone_signature, gate.offer, after.gate.offer)
    return after


def _edited(state, edit):
    gate, record = state.gate, state.record
    after = State(gate.after(Decided(facts_of(edit.trial), edit.cause)), record.after_edit(edit), state, edit.words)
    _require(after, properties.check_harm, record, edit, gate.offer, after.gate.offer)
    for words, trial in _undoings(record.trial, edit):
        undone = State(after.gate.after(Decided(facts_of(trial), edit.undone_by)), Record(trial), after, words)
        _require(undone, properties.check_undoing, gate.offer, undone.gate.offer)
    return after


def _undoings(trial, edit):
    if edit.undone_by:
        yield "undo that", trial
    if edit.was and not edit.now:
        again = edit.was._replace(number=trial.numbered + 1)
        subjects = tuple(again if each == edit.was else each for each in trial.subjects)
        yield "undo that, under a new number", trial._replace(subjects=subjects)


def _reported(state, report):
    gate, record = state.gate, state.record
    if report == moves.REBUILD and not record.has("mismatch"):
        return None
    event = {
        moves.FAILED_PULL: Pulled(gate.offer.dose or gate.facts.current),
        moves.WHOLE_PULL: Pulled(None),
        moves.MISMATCH: Checked("A row was edited."),
        moves.REBUILD: Checked(None),
    }[report]
    return State(gate.after(event), record.after_report(report), state, report.words)


def convene(state):
    """Property 5: enough clinicians can put the advice in force."""
    record = state.record
    if not properties.can_be_put_in_force(record):
        return
    enough = CLINICIANS[: record.trial.protocol.signatures]
    signatures = [Sign("A", "release")] * record.has("restore")
    signatures += [Sign(who, "resume") for who in enough if record.has("hold")]
    for sign in (*signatures, *(Sign(who, "accept") for who in enough)):
        state = play(state, sign) or state
    _require(state, properties.check_advice_in_force, record, state.gate.offer)
