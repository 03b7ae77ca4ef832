"""The messy trial, with patients who also come one at a time."""

from app.core.faults import parse
from app.services.trials.corrections import Voiding
from app.services.trials.follow_up import close_cohort
from app.services.trials.subjects import SubjectReport, put_subject, remove_subject
from tests.trial.machine import OUTCOMES, MessyTrial, who
from tests.trial.walks import invariant, move

MARKS = "NNNNNNTTPPPPXGSD"


class TrialOfSinglePatients(MessyTrial):
    def enrol(self, level, mark, backfill=False):
        alone = {"dose_level": level, "backfill": backfill, "subjects": self.new_subjects(mark)}
        fields = alone["subjects"][0] | {"dose_amount": self.amount(level), "backfill": backfill}
        name = fields.pop("id")
        request = f"Enrol {self.in_words(alone)}", put_subject, name, parse(SubjectReport, fields)
        self.change_patients(*request, given=self.patients_in(alone))
        return name

    def remove(self, name):
        self.change_patients(f"Remove {name}", remove_subject, name, Voiding(reason=self.reason()), gone=[name])

    def some_name(self, random, *outcomes):
        _, cohort, place = random.choice(self.subjects(*outcomes))
        return cohort.subjects[place].id

    @move(25, lambda self: self.offer.dose)
    def enrol_as_advised(self, random):
        for mark in random.choices(MARKS, k=random.randint(1, 3)):
            before, cohorts, level = self.ledger.decision, len(self.ledger.history.entries), self.in_force.dose_level
            if level:
                self.enrol(level, mark)
                if before.cohort_is_open and level == before.next_dose:
                    assert len(self.ledger.history.entries) == cohorts
                deviating = set(self.ledger.decision.open_warnings.deviating_cohorts)
                assert deviating <= set(before.open_warnings.deviating_cohorts)

    @move(4)
    def enrol_regardless(self, random):
        step = random.choice([-1, 0, 0, 1, 2])
        level = min(max(self.ledger.history.position.current + step, 1), 5)
        patient = level, random.choice(MARKS), step < 0 and random.random() < 0.5
        if random.random() < 0.5:
            self.enrol(*patient)
            return
        with self.undone():
            self.remove(self.enrol(*patient))

    @move(10, lambda self: self.subjects("pending"))
    def resolve_one(self, random):
        name, outcome = self.some_name(random, "pending"), OUTCOMES[random.choice("NNNTTX")]
        given = {who(name): self.record.patients[who(name)]._replace(outcome=outcome)}
        report = SubjectReport(outcome=outcome, follow_up_days=28)
        self.change_patients(f"{name} is {outcome}", put_subject, name, report, given=given)

    @move(3, lambda self: self.cohorts)
    def remove_one(self, random):
        self.remove(self.some_name(random))

    @move(4, lambda self: self.ledger.decision.cohort_is_open)
    def close_the_open_cohort(self, random):
        number = self.ledger.history.current_cohort
        self.send(f"Close {number}", close_cohort, number, Voiding(reason=self.reason()))
        assert not self.ledger.decision.cohort_is_open
        self.record.news()
        self.check()

    @invariant
    def part_of_a_cohort_never_escalates(self):
        history, decision = self.ledger.history, self.ledger.decision
        entry = history.entries[history.current_cohort - 1] if history.current_cohort else None
        if entry and entry.opening and not entry.opening.is_closed:
            is_short = 0 < entry.cohort.tally.counting < entry.opening.size
            assert not is_short or (decision.next_dose or 0) <= history.cohort(history.current_cohort).dose_level
        if decision.cohort_is_open:
            assert (decision.action, decision.next_dose) == ("stay", decision.current_dose)

    @invariant
    def the_explanation_agrees_with_the_action(self):
        decision = self.ledger.decision
        if decision.cohort_is_open:
            assert f"the cohort is open. Treat {decision.next_cohort_size} more" in decision.explanation
        else:
            super().the_explanation_agrees_with_the_action()

    @invariant
    def counts_give_the_advice_that_subjects_do(self):
        """Once the cohorts are full: counts leave no place open."""
        history = self.ledger.history
        if not any(entry.opening and entry.opening.places(entry.cohort) for entry in history.entries):
            super().counts_give_the_advice_that_subjects_do()
