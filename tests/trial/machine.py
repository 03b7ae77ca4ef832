"""A trial that goes wrong in every way, through the services and a database, and what must hold after each step."""

import shutil
import tempfile
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path

from hypothesis import note
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from app.core.conformance import example_protocol
from app.core.faults import InvalidInput, parse
from app.db.database import Database
from app.services.audit import verify_log
from app.services.errors import Conflict
from app.services.retries import Terms
from app.services.trial_store import reading
from app.services.trials.amendments import NewAmendment, amend_trial, withdraw_amendment
from app.services.trials.cohorts import NewCohort, report_cohort
from app.services.trials.corrections import RevisedCohort, Voiding, revise_cohort, void_cohort
from app.services.trials.registration import NewTrial, register_trial
from tests.support.client import OPERATOR
from tests.trial.invariants import Invariants, with_subject
from tests.trial.live_walks import assert_the_simulators_agree
from tests.trial.signers import PICK, Signers, pick

OUTCOMES = {"N": "no_dlt", "T": "dlt", "P": "pending", "X": "not_evaluable"}
MARKS = st.sampled_from(["NNN", "NNN", "NNN", "TNN", "TTN", "TNX", "NNP", "TTP"]) | st.text(
    "NNNNTTXP", min_size=1, max_size=5
)
SAFETY = st.fixed_dictionaries(
    {},
    optional={
        "coherence": st.booleans(),
        "exclusion_threshold": st.sampled_from([0.85, 0.99]),
        "min_patients_to_escalate": st.sampled_from([0, 1, 4]),
        "stop_at_patients": st.sampled_from([6, 9]),
        "mtd_min_patients": st.sampled_from([1, 6]),
        "coherence_scope": st.sampled_from(["cohort", "dose"]),
        "no_skipping_from": st.sampled_from(["current", "highest_tried"]),
        "lowest_dose_threshold": st.just(0.9),
        "mtd_max_estimate": st.just(0.36),
    },
)
AMENDMENTS = st.one_of(
    st.builds(dict, safety=SAFETY),
    st.builds(dict, max_sample_size=st.sampled_from([21, 27])),
    st.builds(dict, cohort_size=st.sampled_from([2, 4])),
    st.builds(dict, close_dose=st.integers(3, 5)),
    st.builds(dict, insert=st.sampled_from([5, 15, 30])),
)


def advice(decision):
    return decision.model_dump(
        include={"status", "action", "next_dose", "next_cohort_size", "excluded_doses", "paused_doses", "mtd"}
    )


def warnings(decision):
    return sorted((flag.code, flag.overrode) for flag in decision.safety_flags)


class MessyTrial(Invariants, Signers, RuleBasedStateMachine):
    design = None
    empty_database = None
    """The path of one with the schema."""

    def __init__(self):
        super().__init__()
        self.folder, self.ids = Path(tempfile.mkdtemp()), count(1)
        self.database = Database(f"sqlite:///{shutil.copy(self.empty_database, self.folder)}")
        self.where, self.ledger = (self.database, OPERATOR, "T"), None
        self.sent = []
        """Each change so far, ready to be sent again."""
        self.ruling = None
        """The amount, the patients and the cohorts so far of a cautious ruling, kept apart from the code under test."""
        self.halt = self.proposed = None

    def teardown(self):
        try:
            if self.ledger is not None:
                result = verify_log(*self.where)
                assert (result.failure, result.not_reproduced) == (None, ())
        finally:
            self.database.close()
            shutil.rmtree(self.folder)

    def reload(self):
        with reading(*self.where) as trial:
            self.ledger, self.in_force = trial.ledger, trial.in_force
        assert self.in_force == self.ledger.in_force
        return self.ledger.decision

    def send(self, service, *arguments):
        terms = Terms(key=f"key {len(self.sent)}" if len(self.sent) % 3 == 0 else None)
        written = service(*self.where, *arguments, terms)
        self.sent.append(partial(service, *self.where, *arguments, terms))
        self.reload()
        return written.answer

    @property
    def cohorts(self):
        return self.ledger.history.cohorts()

    def subjects(self, *outcomes):
        """Each one's cohort number, cohort and place in it."""
        return [
            (number, cohort, index)
            for number, cohort in self.cohorts.items()
            for index, subject in enumerate(cohort.subjects)
            if subject.outcome in (outcomes or OUTCOMES.values())
        ]

    def new_subjects(self, marks):
        return [
            {
                "id": f"S{number:03}",
                "outcome": OUTCOMES[mark],
                "follow_up_days": number * 5 % 27 if mark == "P" else None,
                "response": None if number % 17 == 0 else number % 3 == 1,
                "worst_grade": 2 if number % 4 == 2 else None,
            }
            for mark, number in zip(marks, self.ids, strict=False)
        ]

    def amount(self, level):
        return self.ledger.history.protocol.dose(level).amount

    def report(self, level, marks, backfill=False):
        note(f"  {'bf' * backfill}{level}{marks}")
        fields = {"number": len(self.ledger.history.entries) + 1, "dose_level": level, "backfill": backfill}
        fields |= {"dose_amount": self.amount(level), "subjects": self.new_subjects(marks)}
        self.send(report_cohort, parse(NewCohort, fields))

    def revise(self, number, fields):
        fields = fields | {"dose_amount": self.amount(fields["dose_level"]), "reason": f"Query {next(self.ids)}"}
        self.send(revise_cohort, number, parse(RevisedCohort, fields))

    def void(self, number):
        self.send(void_cohort, number, Voiding(reason=f"Query {next(self.ids)}"))

    def standing(self):
        """All that a change and its undoing must restore."""
        in_force = self.in_force
        ruling = (in_force.dose, in_force.patients, in_force.mtd, in_force.source)
        # The advice's signatures do not pass to a new decision, and nor does a reopening's.
        return advice(self.ledger.decision), ruling, in_force.source == "committee" and in_force.signed

    def warnings_to_keep(self):
        """A signature clears some, and the next decision is the first that can speak of an override."""
        is_signed = self.ledger.unacknowledged_decision is None
        return None if is_signed else warnings(self.ledger.decision)

    @initialize(
        safety=SAFETY,
        start_dose=st.sampled_from([1, 1, 2]),
        size=st.sampled_from([18, 12]),
        signers=st.sampled_from([1, 1, 2]),
        titration=st.sampled_from([{}, None, None, {"highest_level": 3, "grade2_limit": None}]),
    )
    def register(self, size, signers, **fields):
        protocol = example_protocol(self.design, max_sample_size=size, signatures_required=signers, **fields)
        register_trial(self.database, OPERATOR, parse(NewTrial, {"id": "T", **protocol.model_dump(mode="json")}))
        self.reload()

    @rule(marks=MARKS)
    def follow_the_plan(self, marks):
        self.report(self.ledger.plan.dose_level or self.ledger.history.position.current, marks)

    @precondition(lambda self: self.ledger.plan.dose_level)
    @rule()
    def escalate_uneventfully(self):
        self.report(self.ledger.plan.dose_level, "N" * self.ledger.plan.cohort_size)

    @rule(level=st.integers(1, 5), marks=MARKS, backfill=st.booleans())
    def deviate_or_backfill(self, level, marks, backfill):
        self.report(max(min(level, self.ledger.history.position.current + 2 - 3 * backfill), 1), marks, backfill)

    @precondition(lambda self: self.in_force.backfill)
    @rule(mark=st.sampled_from("NTTPP"))
    def backfill_as_advised(self, mark):
        before = self.ledger.decision
        self.report(self.in_force.backfill[0].dose_level, mark, backfill=True)
        after = self.ledger.decision
        assert set(after.open_warnings.deviating_cohorts) <= set(before.open_warnings.deviating_cohorts)
        assert (after.counted, after.current_dose) == (before.counted, before.current_dose)

    @precondition(lambda self: any(dose.pending_responses for dose in self.ledger.decision.doses))
    @rule(response=st.booleans())
    def record_the_responses(self, response):
        for number, cohort, place in self.subjects():
            if cohort.subjects[place].response is None:
                self.revise(number, with_subject(self.cohorts[number], place, response=response))

    @precondition(lambda self: self.subjects("not_evaluable"))
    @rule(index=PICK, mark=st.sampled_from("NNTXP"), in_the_same_cohort=st.booleans())
    def replace_a_patient(self, index, mark, in_the_same_cohort):
        number, cohort, _ = pick(self.subjects("not_evaluable"), index)
        if in_the_same_cohort:
            self.revise(number, dict(cohort) | {"subjects": [*cohort.subjects, *self.new_subjects(mark)]})
        else:
            self.report(cohort.dose_level, mark, cohort.backfill)

    @precondition(lambda self: self.subjects("pending"))
    @rule(index=PICK, mark=st.sampled_from("NNNTX"))
    def resolve_a_patient(self, index, mark):
        number, cohort, place = pick(self.subjects("pending"), index)
        self.revise(number, with_subject(cohort, place, outcome=OUTCOMES[mark], follow_up_days=None))

    @precondition(lambda self: self.cohorts)
    @rule(index=PICK, mark=st.sampled_from("NTXP"), undo=st.booleans())
    def correct_an_outcome(self, index, mark, undo):
        number, cohort, place = pick(self.subjects(), index)
        before = self.standing()
        self.revise(
            number, with_subject(cohort, place, outcome=OUTCOMES[mark], follow_up_days=3 if mark == "P" else None)
        )
        if undo:
            self.revise(number, dict(cohort))
            assert self.standing() == before

    @precondition(lambda self: self.cohorts)
    @rule(index=PICK, undo=st.booleans())
    def void_a_cohort(self, index, undo):
        (number, cohort), before = pick(self.cohorts.items(), index), self.standing()
        self.void(number)
        if undo:
            self.revise(number, dict(cohort))
            assert self.standing() == before

    @rule(level=st.integers(1, 5), marks=MARKS, backfill=st.booleans())
    def post_in_error_and_void(self, level, marks, backfill):
        before = self.standing()
        self.report(level, marks, backfill)
        self.void(len(self.ledger.history.entries))
        assert self.standing() == before

    @precondition(lambda self: self.cohorts)
    @rule(index=PICK)
    def mend_an_id(self, index):
        number, cohort, place = pick(self.subjects(), index)
        before, kept = self.standing(), self.warnings_to_keep()
        self.revise(number, with_subject(cohort, place, id=f"A{next(self.ids)}"))
        assert self.standing() == before
        assert kept in (None, self.warnings_to_keep())

    def amendment(self, changes):
        protocol, changes = self.ledger.history.protocol, dict(changes)
        if (amount := changes.pop("insert", None)) is not None:
            amounts = sorted({amount, *(dose.amount for dose in protocol.doses)})
            changes["doses"] = [{"amount": each, "unit": "mg"} for each in amounts]
            changes["design"] = {"prior_mtd": 3} if "prior_mtd" in protocol.design.parameters else None
        return parse(NewAmendment, changes | {"reason": f"Version {next(self.ids)}"})

    @rule(changes=AMENDMENTS, undo=st.booleans())
    def amend(self, changes, undo):
        before, version = self.standing(), self.ledger.history.version
        with suppress(InvalidInput, Conflict):
            self.send(amend_trial, self.amendment(changes))
        if undo and self.ledger.history.version > version:
            self.send(withdraw_amendment, version + 1, "A slip")
            if self.in_force.basis == "reopening":
                assert (self.standing()[0], self.in_force.dose) == (before[0], None)
            else:
                assert self.standing() == before

    @precondition(lambda self: self.sent)
    @rule(index=PICK)
    def retry_an_old_request(self, index):
        before, length = self.in_force, verify_log(*self.where).events
        with suppress(Conflict):
            written = pick(self.sent, index)()
            assert written.answer.in_force == before
        self.reload()
        assert (self.in_force, verify_log(*self.where).events) == (before, length)

    @precondition(lambda self: self.ledger.plan.dose_level or not self.ledger.plan.set_by)
    @rule(seed=PICK)
    def simulate_the_rest(self, seed):
        assert_the_simulators_agree(self.ledger.history, self.ledger.plan, seed)
