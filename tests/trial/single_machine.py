"""The messy trial, with patients who also come one at a time."""

from hypothesis import note
from hypothesis import strategies as st
from hypothesis.stateful import invariant, precondition, rule

from app.core.faults import parse
from app.services.trials.corrections import Voiding
from app.services.trials.follow_up import close_cohort
from app.services.trials.subjects import SubjectReport, put_subject, remove_subject
from tests.trial.machine import OUTCOMES, PICK, MessyTrial, pick

MARK = st.sampled_from("NNNTTPPX")


class TrialOfSinglePatients(MessyTrial):
    def enrol(self, level, mark, backfill=False):
        (fields,) = self.new_subjects(mark)
        name = fields.pop("id")
        note(f"  {name}: {'bf' * backfill}{level}{mark}")
        report = parse(SubjectReport, fields | {"dose_amount": self.amount(level), "backfill": backfill})
        self.send(put_subject, name, report)
        return name

    def remove(self, name):
        self.send(remove_subject, name, Voiding(reason=f"Query {next(self.ids)}"))
        if self.ruling:
            amount, patients, before = self.ruling
            now = self.treated_so_far()
            self.ruling = amount, patients, {number: min(treated, now[number]) for number, treated in before.items()}

    def name_of(self, index, *outcomes):
        _, cohort, place = pick(self.subjects(*outcomes), index)
        return cohort.subjects[place].id

    @precondition(lambda self: self.in_force.dose_level)
    @rule(marks=st.lists(MARK, min_size=1, max_size=4))
    def enrol_as_advised(self, marks):
        for mark in marks:
            before, cohorts, level = self.ledger.decision, len(self.ledger.history.entries), self.in_force.dose_level
            if level:
                self.enrol(level, mark)
                if before.cohort_is_open and level == before.next_dose:
                    assert len(self.ledger.history.entries) == cohorts
                deviating = set(self.ledger.decision.open_warnings.deviating_cohorts)
                assert deviating <= set(before.open_warnings.deviating_cohorts)

    @rule(step=st.sampled_from([-1, 0, 0, 1, 2]), mark=MARK, backfill=st.booleans(), undo=st.booleans())
    def enrol_regardless(self, step, mark, backfill, undo):
        before, level = self.standing(), min(max(self.ledger.history.position.current + step, 1), 5)
        name = self.enrol(level, mark, backfill and step < 0)
        if undo:
            self.remove(name)
            assert self.standing() == before

    @precondition(lambda self: self.subjects("pending"))
    @rule(index=PICK, mark=st.sampled_from("NNTTX"))
    def resolve_one(self, index, mark):
        self.send(put_subject, self.name_of(index, "pending"), SubjectReport(outcome=OUTCOMES[mark], follow_up_days=28))

    @precondition(lambda self: self.cohorts)
    @rule(index=PICK)
    def remove_one(self, index):
        treated = self.ledger.decision.treated
        self.remove(self.name_of(index))
        assert self.ledger.decision.treated == treated - 1

    @precondition(lambda self: self.ledger.decision.cohort_is_open)
    @rule()
    def close_the_open_cohort(self):
        self.send(close_cohort, self.ledger.history.current_cohort, Voiding(reason=f"Minute {next(self.ids)}"))
        assert not self.ledger.decision.cohort_is_open

    @invariant()
    def part_of_a_cohort_never_escalates(self):
        history, decision = self.ledger.history, self.ledger.decision
        entry = history.entries[history.current_cohort - 1] if history.current_cohort else None
        if entry and entry.opening and not entry.opening.is_closed:
            is_short = 0 < entry.cohort.tally.counting < entry.opening.size
            assert not is_short or (decision.next_dose or 0) <= history.cohort(history.current_cohort).dose_level
        if decision.cohort_is_open:
            assert (decision.action, decision.next_dose) == ("stay", decision.current_dose)

    @invariant()
    def the_explanation_agrees_with_the_action(self):
        decision = self.ledger.decision
        if decision.cohort_is_open:
            assert f"the cohort is open. Treat {decision.next_cohort_size} more" in decision.explanation
        else:
            super().the_explanation_agrees_with_the_action()

    @invariant()
    def counts_give_the_advice_that_subjects_do(self):
        """Once the cohorts are full: counts leave no place open."""
        history = self.ledger.history
        if not any(entry.opening and entry.opening.places(entry.cohort) for entry in history.entries):
            super().counts_give_the_advice_that_subjects_do()
