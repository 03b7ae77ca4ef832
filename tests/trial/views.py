"""Every way of reading the messy trial gives one answer."""

from unittest.mock import patch

from fastapi import Response

from app.api.parameters import answer_change
from app.audit.documents import TrialDecision
from app.services import trial_memory, trial_store
from app.services.paging import Paging
from app.services.trials.decisions import decision_in_force
from app.services.trials.outlook import trial_pathways
from app.services.trials.registration import get_trial, list_trials
from app.services.trials.roster import get_enrolment
from tests.support.client import OPERATOR
from tests.trial.walks import invariant


def assert_names_no_forbidden_dose(view):
    in_force = view.in_force
    if in_force.dose is None:
        assert (view.next_dose, view.status == "enrolling") == (None, False), "A view names a dose for nobody"
    if isinstance(view, TrialDecision):
        assert view.backfill == in_force.backfill
        assert in_force.dose or view.action in ("wait", "stop")
        assert view.sign_off is None or view.sign_off.dose in (None, in_force.dose, in_force.mtd)


class Views:
    def check_the_answer(self, written):
        answer = answer_change(Response(), written)
        assert answer.in_force == self.in_force, "The answer to a change differs from the trial"
        if isinstance(answer, TrialDecision):
            assert_names_no_forbidden_dose(answer)

    @invariant
    def the_views_agree(self):
        (recommendation, _), trial = decision_in_force(*self.where), get_trial(*self.where)
        enrolment = get_enrolment(*self.where)
        assert recommendation.in_force == trial.in_force == enrolment.in_force == self.in_force
        assert_names_no_forbidden_dose(recommendation)
        assert_names_no_forbidden_dose(trial)
        assert (recommendation.status, recommendation.next_dose) == (trial.status, trial.next_dose)
        for status in (None, trial.status):
            assert list(list_trials(self.database, OPERATOR, Paging(), status).items) == [trial], "The list differs"
        assert {slot.dose.amount: slot.open for slot in enrolment.slots} == self.offer.places
        assert all(slot.backfill == (self.offer.dose is None) for slot in enrolment.slots)

    @invariant
    def the_pathways_start_from_the_dose_in_force(self):
        tree, in_force = trial_pathways(*self.where, 1), self.in_force
        assert (tree.planned_dose, tree.status) == (in_force.dose_level, self.ledger.plan.status)
        assert (tree.status == "enrolling") == (in_force.dose is not None)
        starts = {(each.dose_level, each.patients) for each in tree.pathways}
        assert starts == ({(in_force.dose_level, in_force.patients)} if in_force.dose else set())

    @invariant
    def a_cold_read_gives_the_same(self):
        """What this process remembers is set aside and put back, so that it stays warm for the whole walk."""
        with (
            patch.multiple(trial_memory, _recollections={}, _histories={}),
            patch.object(trial_store, "_known_standing", lambda *key: []),
        ):
            assert get_trial(*self.where).in_force == self.in_force, "A cold read differs"
