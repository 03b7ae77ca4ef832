"""What must hold of the messy trial after each step."""

from hypothesis.stateful import invariant

from app.core.cohorts import Cohort
from app.core.families.backfill_design import BackfillDesign
from app.core.families.obd_design import ObdDesign
from app.core.families.two_parameter_design import TwoParameterDesign
from app.core.faults import parse
from app.trial.history import Entry, History
from app.trial.in_force import NOT_IN_FORCE


def with_subject(cohort, index, **changes):
    subjects = [dict(each) | (changes if place == index else {}) for place, each in enumerate(cohort.subjects)]
    return dict(cohort) | {"subjects": subjects}


class Invariants:
    def dose_to_give(self, ledger):
        """0 for a trial that has stopped for good."""
        return 0 if ledger.decision.status == "stopped" else ledger.in_force.dose_level

    @invariant()
    def a_further_dlt_never_raises_the_dose(self):
        given = self.dose_to_give(self.ledger)
        if given is None:
            return
        # Patients of one cohort are alike.
        for number, (cohort, place) in {n: (c, place) for n, c, place in self.subjects("no_dlt")}.items():
            worse = self.ledger.copy()
            worse.revise(number, parse(Cohort, with_subject(cohort, place, outcome="dlt")), "What if")
            worse.decide()
            if not self.is_the_model_s_doing(worse):
                assert (self.dose_to_give(worse) or 0) <= given, f"With a DLT in cohort {number}"

    def is_the_model_s_doing(self, worse):
        """The manual has an example for each of these kinds of design."""
        before, after = (ledger.history.position.ruling.proposal[0] for ledger in (self.ledger, worse))
        return (
            issubclass(self.design, TwoParameterDesign | BackfillDesign | ObdDesign)
            and after > before
            and not worse.history.position.titration
        )

    @invariant()
    def counts_give_the_advice_that_subjects_do(self):
        history = self.ledger.history

        def as_counts(entry):
            cohort, tally = entry.cohort, entry.cohort.tally
            evaluable = [each for each in cohort.subjects if each.outcome in ("dlt", "no_dlt")]
            others = [each for each in cohort.subjects if each not in evaluable]
            if tally.pending or not evaluable or any(each.worst_grade or each.response for each in others):
                return entry
            if any(each.response is None for each in evaluable):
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

    @invariant()
    def the_dose_to_give_is_neither_excluded_nor_paused(self):
        decision, level = self.ledger.decision, self.dose_to_give(self.ledger)
        assert level not in decision.excluded_doses
        assert decision.mtd not in decision.excluded_doses
        safety, position = self.ledger.history.protocol.safety, self.ledger.history.position
        for dose in decision.doses[: level or 0] if safety.pause_on_known_dlts else ():
            assert not (dose.pending and dose.dlts >= 2 and dose.prob_above_target > safety.exclusion_threshold + 1e-9)
        assert self.halt or self.ledger.position.next_dose == decision.next_dose
        assert (decision.obd or 0) <= (decision.mtd or 0)
        for places in self.in_force.backfill:
            assert (level, self.halt or None) == (None, None)
            assert places.dose_level < min([position.current, *decision.excluded_doses, *decision.paused_doses])

    @invariant()
    def nothing_is_decided_on_a_missing_response(self):
        decision = self.ledger.decision
        if self.design.uses_responses and any(each.pending_responses for each in decision.doses):
            assert decision.mtd is None
            assert decision.next_dose is None or decision.cohort_is_open

    @invariant()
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
