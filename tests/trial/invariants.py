"""What must hold of the messy trial after each request."""

from app.core.cohorts import Cohort
from app.core.families.backfill_design import BackfillDesign
from app.core.families.obd_design import ObdDesign
from app.core.families.two_parameter_design import TwoParameterDesign
from app.core.faults import parse
from app.trial.history import Entry, History
from app.trial.in_force import NOT_IN_FORCE
from app.trial.signing import Intent
from tests.trial.record import Offer
from tests.trial.signers import CLINICIANS
from tests.trial.walks import invariant


def with_subject(cohort, index, **changes):
    subjects = [dict(each) | (changes if place == index else {}) for place, each in enumerate(cohort.subjects)]
    return dict(cohort) | {"subjects": subjects}


class Invariants:
    @invariant
    def nobody_is_dosed_after_a_death(self):
        record, codes = self.record, {each.code for each in self.in_force.restraints}
        if record.unweighed:
            self.count("advice held back by a death", bool(self.advice.places))
            self.count("wait for a death that was voided", bool(record.unweighed - record.patients.keys()))
            assert not self.offer.places, "Somebody may be dosed after a death"
            assert "fatal_toxicity" in codes, "A death is not named"
        assert record.deaths or "fatal_toxicity" not in codes, "A death's wait outlasts the correction of its grade"

    @invariant
    def one_clinician_is_obeyed(self):
        record = self.record
        assert not ((record.is_held or record.is_stopped) and self.offer.places), "A hold or a stop is not obeyed"
        for ruling in record.rulings:
            if not record.is_fulfilled(ruling):
                self.count("advice held back by a ruling", self.advice.exceeds(record.cap(ruling)))
                assert not self.offer.exceeds(record.cap(ruling)), "A ruling is not obeyed"

    @invariant
    def no_cohort_is_open_without_approval(self):
        record, offer = self.record, self.offer
        if record.needs_approval:
            self.count("cohort approved" if offer.dose else "cohort awaiting approval", bool(self.advice.dose))
            assert not offer.dose or record.has_agreed_to(offer), "A cohort is open without approval"
            assert not offer.backfill or record.agreed, "Backfill is open without approval"

    @invariant
    def what_news_has_ended_stays_ended(self):
        record, offer, advice = self.record, self.offer, self.advice
        self.count("bolder resolution ended", any(record.left(each).exceeds(advice) for each in record.ended))
        if offer.dose and (not advice.dose or offer.exceeds(advice)):
            self.count("bolder resolution in force")
            assert record.has_agreed_to(offer), "More than the advice is open, with no resolution since the news"
        if (offer.mtd or 0) > (advice.mtd or 0):
            assert any(each.terms == offer for each in record.agreed), "A higher MTD has no resolution since the news"
        assert offer.dose in (None, advice.dose, *record.chosen), "Neither the design nor a clinician chose this dose"
        assert all(size <= advice.places.get(amount, 0) for amount, size in offer.backfill)
        if self.in_force.signed and offer.dose and self.in_force.basis == "advice":
            assert record.has_agreed_to(offer), "The advice is signed, with no resolution since the news"

    @invariant
    def the_advice_is_in_force_unless_something_is_said(self):
        if not (self.in_force.restraints or self.record.agreed):
            assert self.offer == self.advice, "The advice is held back, and nothing says why"

    @invariant
    def enough_clinicians_can_put_the_advice_in_force(self):
        if self.record.is_stopped or self.ledger.decision.has_ended:
            return
        ledger = self.ledger.copy()
        for meaning in ("resume", "accept"):
            for name in CLINICIANS[: self.record.required]:
                if meaning == "accept" or any(each.code == "hold" for each in ledger.in_force.restraints):
                    ledger.sign(Intent(name, name, meaning, reason="What if"), "")
                if ledger.owes_a_decision:
                    ledger.decide()
        advice = Offer.advised(ledger.decision)
        self.count("advice that could be put in force", advice != self.offer)
        assert advice.dose == self.advice.dose
        assert Offer.in_force(ledger.in_force) == advice, "Enough clinicians cannot put the advice in force"

    @invariant
    def worse_news_would_not_loosen(self):
        if not self.offer.places and not self.advice.places:
            return
        # Patients of one cohort are alike.
        for number, (cohort, place) in {n: (c, place) for n, c, place in self.subjects("no_dlt")}.items():
            grade = max(cohort.subjects[place].grade, 3 + (number + len(self.sent)) % 3)
            for change in ({"outcome": "dlt"}, {"worst_grade": grade})[: 1 + (len(self.sent) % 3 == number % 3)]:
                worse = self.ledger.copy()
                worse.revise(number, parse(Cohort, with_subject(cohort, place, **change)), "What if")
                worse.decide()
                self.assert_is_no_looser(self.ledger, worse, f"With {change} in cohort {number}")

    def assert_is_no_looser(self, before, after, what, *, may_end_a_wait=False):
        """After a DLT or a higher grade."""
        was, now = (Offer.in_force(each.in_force) for each in (before, after))
        advice_was, advice = (Offer.advised(each.decision) for each in (before, after))
        if not now.exceeds(was) or (not was.dose and (may_end_a_wait or not advice_was.dose)):
            return
        is_lowered = advice.dose and advice_was.dose and advice.dose < advice_was.dose
        if is_lowered and (not was.dose or max(now.places) <= was.dose):
            return
        # The manual has an example of this, and for each of the kinds of design below.
        if before.history.position.titration and now == advice and now.dose == was.dose:
            return
        may_rise = issubclass(self.design, TwoParameterDesign | BackfillDesign | ObdDesign)
        is_raised = advice.dose and advice_was.dose and advice.dose > advice_was.dose
        is_the_model_s_doing = may_rise and is_raised and not after.history.position.titration
        assert is_the_model_s_doing, f"{what}: {was} became {now}, and the advice went from {advice_was} to {advice}"

    @invariant
    def counts_give_the_advice_that_subjects_do(self):
        history = self.ledger.history

        def as_counts(entry):
            cohort, tally = entry.cohort, entry.cohort.tally
            evaluable = [each for each in cohort.subjects if each.outcome in ("dlt", "no_dlt")]
            others = [each for each in cohort.subjects if each not in evaluable]
            if tally.pending or not evaluable or any(each.worst_grade or each.response for each in others):
                return entry
            if any(each.response is None or each.grade > 2 for each in evaluable):
                return entry
            counted = Cohort(
                dose_level=cohort.dose_level,
                backfill=cohort.backfill,
                patients=tally.evaluable,
                dlts=tally.dlts,
                responses=sum(each.response for each in evaluable),
                responses_with_dlt=sum(each.response and each.outcome == "dlt" for each in evaluable),
                grade2=sum(each.worst_grade == 2 and each.outcome == "no_dlt" for each in evaluable),
            )
            return Entry(counted, entry.protocol_version, entry.voided)

        position, twin = history.position, History(history.versions, map(as_counts, history.entries)).position
        for name in ("status", "next_dose", "next_cohort_size", "excluded_doses", "mtd", "obd"):
            assert getattr(twin, name) == getattr(position, name)

    @invariant
    def the_dose_to_give_is_neither_excluded_nor_paused(self):
        decision, level = self.ledger.decision, self.in_force.dose_level
        assert level not in decision.excluded_doses
        assert decision.mtd not in decision.excluded_doses
        safety, position = self.ledger.history.protocol.safety, self.ledger.history.position
        for dose in decision.doses[: level or 0] if safety.pause_on_known_dlts else ():
            assert not (dose.pending and dose.dlts >= 2 and dose.prob_above_target > safety.exclusion_threshold + 1e-9)
        assert self.ledger.position.next_dose == decision.next_dose
        assert (self.in_force.patients or 0) <= max(self.protocol.max_sample_size - decision.counted, 0)
        assert (decision.obd or 0) <= (decision.mtd or 0)
        for places in self.in_force.backfill:
            assert level is None
            assert places.dose_level < min([position.current, *decision.excluded_doses, *decision.paused_doses])

    @invariant
    def nothing_is_decided_on_a_missing_response(self):
        decision = self.ledger.decision
        if self.design.uses_responses and any(each.pending_responses for each in decision.doses):
            assert decision.mtd is None
            assert decision.next_dose is None or decision.cohort_is_open

    @invariant
    def the_explanation_agrees_with_the_action(self):
        decision = self.ledger.decision
        text = decision.explanation.partition(NOT_IN_FORCE)[0]
        assert (": treat " in text.replace("Wait: treat no", "")) == (decision.next_dose is not None)
        if decision.next_dose is None:
            assert "may be replaced" not in text
        if decision.status == "stopped" or (decision.status == "waiting" and decision.has_ended):
            assert "proposes" not in text
        if decision.next_dose and decision.proposal.dose_level != decision.next_dose:
            assert any(flag.overrode for flag in decision.safety_flags) or decision.action == "start"
