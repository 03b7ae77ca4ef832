"""A trial that goes wrong in every way, through the services and a database."""

import shutil
import tempfile
from contextlib import contextmanager, suppress
from functools import partial
from itertools import count
from pathlib import Path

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
from app.services.trials.outlook import trial_pathways
from app.services.trials.registration import NewTrial, register_trial
from tests.support.client import OPERATOR
from tests.trial.invariants import Invariants, with_subject
from tests.trial.live_walks import assert_the_simulators_agree
from tests.trial.record import Offer, Patient, Record
from tests.trial.signers import Signers
from tests.trial.views import Views
from tests.trial.walks import marked, move

OUTCOMES = {"N": "no_dlt", "T": "dlt", "P": "pending", "X": "not_evaluable", "D": "dlt", "S": "dlt", "G": "no_dlt"}
GRADES = {"D": 5, "S": 4, "G": 3}
COHORTS = ["NNN", "NNN", "NNN", "NNN", "TNN", "TTN", "TNX", "NNP", "TTP", "DNN", "DPP", "SNN", "GGN"]
SAFETY = {
    "coherence": [True, False],
    "exclusion_threshold": [0.85, 0.99],
    "min_patients_to_escalate": [0, 1, 4],
    "stop_at_patients": [6, 9],
    "mtd_min_patients": [1, 6],
    "coherence_scope": ["cohort", "dose"],
    "no_skipping_from": ["current", "highest_tried"],
    "lowest_dose_threshold": [0.9],
    "mtd_max_estimate": [0.36],
    "sentinel_days": [None, 3],
}


def some_marks(random):
    if random.random() < 0.6:
        return random.choice(COHORTS)
    return "".join(random.choices("NNNNNNNTTXXPPPGSD", k=random.randint(1, 5)))


def some_safety(random):
    return {name: random.choice(values) for name, values in SAFETY.items() if random.random() < 0.3}


def who(subject_id):
    """The same patient after their id is mended."""
    return subject_id.partition("-")[0]


def advice(decision):
    return decision.model_dump(
        include={"status", "action", "next_dose", "next_cohort_size", "excluded_doses", "paused_doses", "mtd"}
    )


def warnings(decision):
    """Without the note on what was signed, which tells of one decision alone."""
    return sorted((flag.code, flag.overrode) for flag in decision.safety_flags if flag.code != "override_superseded")


class MessyTrial(Invariants, Views, Signers):
    def __init__(self, design, empty_database, counts):
        """`empty_database` is the path of one with the schema. `counts` gains the situations that are reached."""
        self.design, self.counts = design, counts
        self.folder, self.ids = Path(tempfile.mkdtemp(dir=empty_database.parent)), count(1)
        self.database = Database(f"sqlite:///{shutil.copy(empty_database, self.folder)}")
        self.where, self.story = (self.database, OPERATOR, "T"), []
        self.sent = []
        """Each change so far, ready to be sent again."""

    def close(self):
        self.database.close()
        shutil.rmtree(self.folder)

    def finish(self):
        result = verify_log(*self.where)
        assert (result.failure, result.not_reproduced) == (None, ())
        self.count("walk")

    def count(self, situation, is_reached=True):
        self.counts[situation] += bool(is_reached)

    def check(self):
        self.count("request checked")
        for check in marked(self, "is_invariant").values():
            check(self)

    def reload(self):
        with reading(*self.where) as trial:
            self.ledger, self.in_force = trial.ledger, trial.in_force
        assert self.in_force == self.ledger.in_force
        self.protocol = self.ledger.history.protocol
        self.offer, self.advice = Offer.in_force(self.in_force), Offer.advised(self.ledger.decision)

    def send(self, words, service, *arguments):
        terms = Terms(key=f"key {len(self.sent)}" if len(self.sent) % 3 == 0 else None)
        self.story.append(f"{words} -> refused")
        written = service(*self.where, *arguments, terms)
        self.sent.append(partial(service, *self.where, *arguments, terms))
        self.reload()
        codes = [each.code for each in self.in_force.restraints]
        self.story[-1] = f"{words} -> advice {self.advice}; in force {self.offer} {codes or ''}"
        self.check_the_answer(written)
        return written

    def change_patients(self, words, service, *arguments, gone=(), given=None):
        """`gone` are the ids that the request takes away, and `given` the patients as it has them."""
        record, before, offer, advised = self.record, self.ledger, self.offer, self.advice
        gone, given, known = set(map(who, gone)), given or {}, record.patients
        patients = {key: each for key, each in known.items() if key not in gone} | given
        if not self.send(words, service, *arguments).created:
            return
        had_deaths = bool(record.unweighed)
        record.changed(patients, offer, (advised.dose, advised.mtd) != (self.advice.dose, self.advice.mtd))
        stored = [self.patients_in(dict(cohort)) for cohort in self.cohorts.values()]
        assert {key: each for cohort in stored for key, each in cohort.items()} == patients
        self.count("death's wait ended by a correction", had_deaths and not record.unweighed)
        changed = [(known.get(key), each) for key, each in given.items() if known.get(key) != each]
        for was, now in changed:
            self.count(f"grade {now.grade}", now.grade > max(was.grade if was else 0, 2))
        if changed and patients.keys() == known.keys() and all(is_worse(*pair) for pair in changed):
            self.count("worse news")
            was_pending = any(was.outcome != now.outcome and was.outcome == "pending" for was, now in changed)
            self.assert_is_no_looser(before, self.ledger, words, may_end_a_wait=was_pending)
        self.check()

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

    def patients_in(self, fields):
        amount, subjects = self.amount(fields["dose_level"]), map(dict, fields["subjects"])
        return {who(each["id"]): Patient(amount, each["outcome"], each["worst_grade"] or 0) for each in subjects}

    def new_subjects(self, marks):
        return [
            {
                "id": f"S{number:03}",
                "outcome": OUTCOMES[mark],
                "follow_up_days": number * 5 % 27 if mark == "P" else None,
                "response": None if number % 17 == 0 else number % 3 == 1,
                "worst_grade": GRADES.get(mark, 2 if number % 4 == 2 else None),
            }
            for mark, number in zip(marks, self.ids, strict=False)
        ]

    def in_words(self, fields):
        letters = {"no_dlt": "N", "dlt": "T", "pending": "P", "not_evaluable": "X"}
        subjects = map(dict, fields["subjects"])
        marks = " ".join(f"{each['id']}:{letters[each['outcome']]}{each['worst_grade'] or ''}" for each in subjects)
        return f"{'backfill ' * fields['backfill']}{self.amount(fields['dose_level']):g} mg {marks}"

    def amount(self, level):
        return self.protocol.dose(level).amount

    def reason(self):
        return f"Query {next(self.ids)}"

    def report(self, level, marks, backfill=False, **of_each):
        fields = {"number": len(self.ledger.history.entries) + 1, "dose_level": level, "backfill": backfill}
        fields |= {"dose_amount": self.amount(level), "subjects": [each | of_each for each in self.new_subjects(marks)]}
        words = f"Cohort {fields['number']}: {self.in_words(fields)}"
        self.change_patients(words, report_cohort, parse(NewCohort, fields), given=self.patients_in(fields))

    def ids_in(self, number):
        return [each.id for each in self.cohorts[number].subjects] if number in self.cohorts else []

    def revise(self, number, fields):
        fields = fields | {"dose_amount": self.amount(fields["dose_level"]), "reason": self.reason()}
        request = f"Revise {number}: {self.in_words(fields)}", revise_cohort, number, parse(RevisedCohort, fields)
        self.change_patients(*request, gone=self.ids_in(number), given=self.patients_in(fields))

    def void(self, number):
        voiding = Voiding(reason=self.reason())
        self.change_patients(f"Void {number}", void_cohort, number, voiding, gone=self.ids_in(number))

    @contextmanager
    def undone(self):
        """Around a change and its undoing. That is news, so less may be on offer."""
        before, offer, sent = advice(self.ledger.decision), self.offer, len(self.sent)
        yield
        self.count("undoing", len(self.sent) > sent + 1)
        assert advice(self.ledger.decision) == before, "An undoing does not restore the advice"
        assert not self.offer.exceeds(offer), "An undoing leaves more on offer"

    def register(self, random):
        committee = {"signatures_required": random.choice([1, 2, 2, 2, 3]), "needs_approval": random.random() < 0.3}
        fields = committee | {
            "safety": some_safety(random),
            "start_dose": random.choice([1, 2, 2]),
            "max_sample_size": random.choice([12, 18, 24, 30]),
            "titration": random.choice([{}, None, None, None, {"highest_level": 3, "grade2_limit": None}]),
        }
        self.story.append(f"Register {self.design.name}: {fields}")
        protocol = example_protocol(self.design, **fields)
        register_trial(self.database, OPERATOR, parse(NewTrial, {"id": "T", **protocol.model_dump(mode="json")}))
        self.record = Record(**committee)
        self.count("needs_approval at registration", committee["needs_approval"])
        self.reload()
        self.check()

    @move(lambda self: 8 if self.offer.dose else 2)
    def follow_the_plan(self, random):
        self.report(self.in_force.dose_level or self.ledger.history.position.current, some_marks(random))

    @move(10, lambda self: self.offer.dose)
    def go_on_uneventfully(self, random):
        size = random.choice([self.offer.size, self.offer.size, 1])
        self.report(self.in_force.dose_level, "".join(random.choices("NNNP", k=size)))

    @move(8, lambda self: self.offer.dose and not self.ledger.history.position.rules.reads_responses)
    def follow_a_pathway(self, random):
        branches = [each for each in trial_pathways(*self.where, 1).pathways if not each.grade2]
        branch = random.choice([branches[0], *branches[:2]])
        self.report(branch.dose_level, "T" * branch.dlts + "N" * (branch.patients - branch.dlts), worst_grade=None)
        # A pathway takes approval for granted.
        if not self.record.needs_approval:
            self.count("pathway followed")
            foretold = branch.next_dose, branch.next_cohort_size
            assert (self.in_force.dose_level, self.in_force.patients) == foretold, "A pathway foretold another dose"

    @move(lambda self: 40 if self.ledger.decision.plans_backfill else 2, lambda self: self.offer.dose)
    def leave_a_cohort_pending(self, random):
        """Backfill opens only in a wait, and below a response."""
        self.report(self.in_force.dose_level, "P" * self.offer.size, response=True)

    @move(2)
    def deviate_or_backfill(self, random):
        level, backfill = random.randint(1, 5), random.random() < 0.5
        level = max(min(level, self.ledger.history.position.current + 2 - 3 * backfill), 1)
        self.report(level, some_marks(random), backfill)

    @move(20, lambda self: self.offer.backfill)
    def backfill_as_advised(self, random):
        before = self.ledger.decision
        self.report(self.in_force.backfill[0].dose_level, random.choice("NNTTPPD"), backfill=True)
        after = self.ledger.decision
        assert set(after.open_warnings.deviating_cohorts) <= set(before.open_warnings.deviating_cohorts)
        assert (after.counted, after.current_dose) == (before.counted, before.current_dose)
        self.count("backfill")

    @move(8, lambda self: any(dose.pending_responses for dose in self.ledger.decision.doses))
    def record_the_responses(self, random):
        for number, cohort, place in self.subjects():
            if cohort.subjects[place].response is None:
                self.revise(number, with_subject(self.cohorts[number], place, response=random.random() < 0.5))

    @move(3, lambda self: self.subjects("not_evaluable"))
    def replace_a_patient(self, random):
        (number, cohort, _), mark = random.choice(self.subjects("not_evaluable")), random.choice("NNTXP")
        if random.random() < 0.5:
            self.revise(number, dict(cohort) | {"subjects": [*cohort.subjects, *self.new_subjects(mark)]})
        else:
            self.report(cohort.dose_level, mark, cohort.backfill)

    @move(14, lambda self: self.subjects("pending"))
    def resolve_a_patient(self, random):
        number, cohort, place = random.choice(self.subjects("pending"))
        self.revise(number, with_subject(cohort, place, outcome=OUTCOMES[random.choice("NNNNTX")], follow_up_days=None))

    def correct(self, random, subject, **changes):
        number, cohort, place = subject
        if random.random() < 0.5:
            self.revise(number, with_subject(cohort, place, **changes))
            return
        with self.undone():
            self.revise(number, with_subject(cohort, place, **changes))
            self.revise(number, with_subject(cohort, place, **dict(cohort.subjects[place])))

    @move(4, lambda self: self.cohorts)
    def correct_an_outcome(self, random):
        mark = random.choice("NTXP")
        days = 3 if mark == "P" else None
        self.correct(random, random.choice(self.subjects()), outcome=OUTCOMES[mark], follow_up_days=days)

    @move(6, lambda self: self.cohorts)
    def regrade(self, random):
        self.correct(random, random.choice(self.subjects()), worst_grade=random.choice([2, 3, 4, 5, 5]))

    @property
    def the_dead(self):
        return [(n, cohort, place) for n, cohort, place in self.subjects() if cohort.subjects[place].worst_grade == 5]

    @move(lambda self: 18 if self.record.unweighed else 2, lambda self: self.the_dead)
    def take_back_a_death(self, random):
        subject = random.choice(self.the_dead)
        if random.random() < 0.5:
            self.correct(random, subject, worst_grade=random.choice([2, 4]))
        else:
            self.void_and_maybe_restore(random, subject[0])

    def void_and_maybe_restore(self, random, number):
        cohort = self.cohorts[number]
        if random.random() < 0.5:
            self.void(number)
            return
        with self.undone():
            self.void(number)
            self.revise(number, dict(cohort))

    @move(2, lambda self: self.cohorts)
    def void_a_cohort(self, random):
        self.void_and_maybe_restore(random, random.choice(list(self.cohorts)))

    @move(2)
    def post_in_error_and_void(self, random):
        with self.undone():
            self.report(random.randint(1, 5), some_marks(random), random.random() < 0.5)
            self.void(len(self.ledger.history.entries))

    @move(2, lambda self: self.cohorts)
    def mend_an_id(self, random):
        number, cohort, place = random.choice(self.subjects())
        # A signature clears some warnings.
        kept = None if self.ledger.unacknowledged_decision is None else warnings(self.ledger.decision)
        with self.undone():
            self.revise(number, with_subject(cohort, place, id=f"{who(cohort.subjects[place].id)}-{next(self.ids)}"))
        assert kept in (None, warnings(self.ledger.decision))

    def amend(self, random, changes):
        if random.random() < 0.7:
            self.try_to_amend(changes)
            return
        with self.undone():
            if self.try_to_amend(changes):
                self.send("Withdraw that", withdraw_amendment, self.ledger.history.version, "A slip")
                self.record.withdrawn()
                self.check()

    def try_to_amend(self, changes):
        amendment = parse(NewAmendment, changes | {"reason": self.reason()})
        try:
            if not self.send(f"Amend {changes}", amend_trial, amendment).created:
                return False
        except (InvalidInput, Conflict):
            return False
        self.count("signatures_required amended", "signatures_required" in changes)
        self.count("needs_approval switched on", changes.get("needs_approval") is True)
        self.count("needs_approval switched off", changes.get("needs_approval") is False)
        self.record.amended(changes)
        self.check()
        return True

    @move(4)
    def amend_the_design(self, random):
        amounts = sorted({random.choice([5, 15, 30]), *(dose.amount for dose in self.protocol.doses)})
        ladder = {
            "doses": [{"amount": each, "unit": "mg"} for each in amounts],
            "design": {"prior_mtd": 3} if "prior_mtd" in self.protocol.design.parameters else None,
        }
        choices = [
            {"safety": some_safety(random)},
            {"max_sample_size": random.choice([21, 33])},
            {"cohort_size": random.choice([2, 4])},
            {"close_dose": random.randint(3, 5)},
            ladder,
        ]
        self.amend(random, random.choice(choices))

    @move(lambda self: 6 if self.record.latest else 2)
    def amend_the_signatures(self, random):
        others = [each for each in (1, 2, 2, 3) if each != self.record.required]
        self.amend(random, {"signatures_required": random.choice(others)})

    @move(3)
    def switch_approval(self, random):
        self.amend(random, {"needs_approval": not self.record.needs_approval})

    @move(3, lambda self: self.sent)
    def retry_an_old_request(self, random):
        before, length, index = self.in_force, verify_log(*self.where).events, random.randrange(len(self.sent))
        self.story.append(f"Send request {index + 1} again, of those that were taken")
        with suppress(Conflict):
            self.check_the_answer(self.sent[index]())
        self.reload()
        assert (self.in_force, verify_log(*self.where).events) == (before, length), "A retry changed the trial"

    @move(3, lambda self: self.ledger.plan.dose_level or not self.ledger.plan.set_by)
    def simulate_the_rest(self, random):
        assert_the_simulators_agree(self.ledger.history, self.ledger.plan, random.randrange(50))


def is_worse(was, now):
    is_a_dlt = was.outcome in ("no_dlt", "pending") and now.outcome == "dlt"
    return (is_a_dlt or was.outcome == now.outcome) and now.grade >= was.grade
