"""A trial that an earlier release stored goes on one patient at a time."""

import pytest

from tests.releases.sets import RELEASES
from tests.support.marks import sqlite_only
from tests.support.patients import Trial, advice


@sqlite_only
@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.folder.name)
def test_its_cohorts_are_closed_and_a_new_one_fills(api):
    for name in ("boin", "tite_crm"):
        trial = Trial(api, name)
        before, cohorts = trial.now, trial.cohorts
        in_force = before["in_force"]
        assert not before["cohort_is_open"]
        decision = trial.record("NEW", dose_amount=in_force["dose"]["amount"], dosed_on="2026-03-02")
        assert advice(decision) == ("stay", in_force["dose_level"], in_force["patients"] - 1)
        assert list(trial.cohorts.values()) == [*cohorts.values(), ["NEW"]]
        trial.record("NEW", outcome="no_dlt", assessed_on="2026-06-01")
        result = api.verify(name, head=before["audit_head"])
        assert (result["failure"], result["not_reproduced"]) == (None, [])
