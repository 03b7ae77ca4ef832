"""A change is worked out from what the process remembers. That must never differ from what is stored."""

import random
from dataclasses import replace

import pytest
from sqlalchemy import event

from app.core.amendment import Amendment
from app.core.cohorts import Cohort
from app.core.faults import parse
from app.core.position import Position
from app.core.protocol import ProtocolDraft
from app.services import trial_memory
from app.services.trial_store import history_of, reading
from app.trial.amendments import AmendmentDraft, withdrawal
from app.trial.history import Entry, History
from tests.support.client import OPERATOR, counts, expect, ladder, protocol
from tests.support.marks import sqlite_only
from tests.support.tampering import tamper


def _recalled(database):
    with reading(database, OPERATOR, "T") as trial:
        stored = history_of(trial.protocol_rows, trial.cohort_rows)
        assert (trial.history.versions, trial.history.entries) == (stored.versions, stored.entries)
        assert trial.unlogged_mismatch is None
        return trial.logged


def _messy_steps(api):
    def latest():
        return api.read("/v1/trials/T/recommendation")["sequence"]

    def enrol(name, **fields):
        return api.put(f"/v1/trials/T/subjects/{name}", json={"dose_amount": 10, **fields})

    yield api.post("/v1/trials/T/cohorts", json=counts(1, 1, 3, 0))
    yield api.sign(latest(), meaning="override", dose_level=1, reason="Grade 2 rashes")
    yield enrol("A")
    yield api.amend(doses=ladder(10, 15, 20, 40, 80, 160))
    yield enrol("B", outcome="dlt")
    yield api.post("/v1/trials/T/cohorts/2/closure", json={"reason": "The site has closed"})
    yield api.sign(latest(), meaning="hold", reason="A death elsewhere")
    yield api.revise(counts(1, 3, 3, 1), "Found on review")
    yield api.delete("/v1/trials/T/cohorts/2", params={"reason": "Another trial's"})
    yield api.sign(latest(), meaning="resume", reason="Unrelated")


def test_what_is_recalled_is_what_is_stored_from_whatever_point_it_catches_up(api, database, new_user):
    new_user()
    api.register()
    earlier = [trial_memory.Recollection()]
    for answer in _messy_steps(api):
        assert answer.is_success, answer.text
        earlier.append(trial_memory._recollections["T"])
        # As another process would be, that last saw the trial at one of these points.
        for known in earlier:
            trial_memory.remember("T", known)
            assert _recalled(database) == earlier[-1]
    api.assert_verifies()


@sqlite_only
def test_a_recollection_of_another_history_is_not_used(api, database):
    """As after a restore."""
    api.register()
    api.play("1NNN")
    true = trial_memory._recollections["T"]
    forked = replace(true, head="0" * 64, entries=(Entry(Cohort(dose_level=1, patients=3, dlts=3), 0),))
    for revision in (true.revision - 2, true.revision, true.revision + 2):
        trial_memory.remember("T", replace(forked, revision=revision))
        assert _recalled(database) == true


@sqlite_only
def test_a_dry_run_leaves_no_trace_in_the_next_decision(api):
    api.register()
    api.play("1NNN")
    expect(api.post("/v1/trials/T/cohorts", params={"dry_run": True}, json=counts(2, 2, 3, 0)))
    assert api.report(counts(2, 2, 3, 3))["excluded_doses"] == [2, 3, 4, 5]
    api.assert_verifies()


@sqlite_only
@pytest.mark.parametrize(
    "alteration",
    [
        """UPDATE cohorts SET outcomes = replace(outcomes, '"dlts": 2', '"dlts": 0')""",
        """UPDATE audit_events SET data = replace(data, '"dlts": 2', '"dlts": 0') WHERE type = 'cohort.reported'""",
    ],
)
def test_dlts_that_were_erased_from_the_tables_or_from_the_log_still_count(api, database, alteration):
    api.register()
    api.play("1NNN 2TTN")
    tamper(database, alteration)
    trial_memory._recollections.clear()
    assert api.report(counts(3, 1, 3, 0))["doses"][1]["dlts"] == 2


def _changed(history, random_):
    """By one step of any kind."""
    level = random_.randint(1, len(history.protocol.doses))
    cohort, kind = Cohort(dose_level=level, patients=3, dlts=random_.choice((0, 0, 0, 1, 2))), random_.random()
    latest = history.standing_versions[-1]
    if kind < 0.15 and history.entries:
        number = random_.randint(1, len(history.entries))
        history.replace(number, replace(history.entries[number - 1], voided=kind < 0.07, cohort=cohort.at_level(1)))
    elif kind < 0.3:
        amounts = sorted([random_.uniform(11, 150), *(dose.amount for dose in history.protocol.doses)])
        history.amend(parse(AmendmentDraft, {"doses": ladder(*amounts)}).resolve(history))
    elif kind < 0.45 and latest and all(entry.protocol_version < latest for entry in history.entries):
        history.amend(withdrawal(history, latest))
    else:
        history.entries.append(Entry(cohort, history.version))


def test_positions_taken_from_any_other_history_are_those_that_it_would_work_out():
    random_, first = random.Random(1), Amendment(protocol=parse(ProtocolDraft, protocol(max_sample_size=90)).resolve())
    histories = [History([first])]
    for _ in range(60):
        history = random_.choice(histories[-4:]).copy()
        _changed(history, random_)
        assert history.position
        assert history.cohorts() is not None
        histories.append(history)
    for history in histories:
        fresh = History(history.versions, history.entries)
        for other in random_.sample(histories, 15):
            taught = History(history.versions, history.entries).knowing(other)
            assert (taught.position, taught.cohorts()) == (fresh.position, fresh.cohorts())
            assert taught.current_cohort == fresh.current_cohort


def test_a_further_cohort_takes_one_step_and_a_fixed_number_of_statements(api, database, monkeypatch):
    api.register(max_sample_size=90)
    api.play("1NNN 2NNN 3NTN 3NTN 3NTN 3NTN")
    steps, statements, after = [], [], Position.after
    monkeypatch.setattr(Position, "after", lambda *arguments: steps.append(1) or after(*arguments))
    event.listen(database._engine, "before_cursor_execute", lambda *call: statements.append(call[2]))
    api.report(counts(7, 3, 3, 1))
    assert len(steps) == 1
    # The key, the trial and the writes. On SQLite those are four, after a second look at the trial, then the webhooks.
    assert len([each for each in statements if not each.startswith("BEGIN")]) <= (8 if database.sqlite_file else 3)
