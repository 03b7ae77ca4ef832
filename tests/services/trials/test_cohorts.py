import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from tests.support.client import counts, expect, flags, protocol, refused, subjects

COHORTS = "/v1/trials/T/cohorts"


def race(api, requests):
    """Sends (path, body) pairs at once."""
    barrier = threading.Barrier(len(requests))

    def send(request):
        barrier.wait(30)
        return api.post(request[0], json=request[1])

    with ThreadPoolExecutor(len(requests)) as pool:
        return list(pool.map(send, requests))


def test_a_toxic_cohort_is_answered_with_the_decision(api):
    api.register()
    decision = api.play("1NNN 2NNN 3TTT")[-1]
    assert (decision["trial_id"], decision["sequence"], decision["current_dose"]) == ("T", 3, 3)
    assert (decision["action"], decision["next_dose"], decision["next_cohort_size"]) == ("deescalate", 2, 3)
    assert decision["proposal"]["basis"] == "bayes_rule"
    assert decision["excluded_doses"] == [3, 4, 5]
    assert flags(decision)["dose_excluded"]["overrode"] is False
    assert abs(decision["doses"][2]["prob_above_target"] - (1 - 0.3**4)) < 1e-12
    assert decision["explanation"].startswith("3 of 3 patients at 40 mg had a DLT.")
    assert decision["design"] == {"name": "mtpi2", "version": 1}


def test_history_keeps_every_answer_as_it_was_given(api):
    api.register("int_crm")
    answers = api.play("1NNN 2NTN 2NNN")
    assert api.read("/v1/trials/T/decisions")["items"][1:] == answers
    assert api.read("/v1/trials/T/decisions/2") == answers[1]
    page = api.read("/v1/trials/T/decisions", limit=2, cursor=api.read("/v1/trials/T/decisions", limit=2)["next"])
    assert (page["items"], page["next"]) == (answers[1:], None)
    assert api.read("/v1/trials/T/recommendation") == answers[-1]
    for sequence in (4, -1, 10**30):
        refused(api.get(f"/v1/trials/T/decisions/{sequence}"), 404, "decision_not_found")
    listed = api.read(COHORTS, cursor=api.read(COHORTS, limit=1)["next"])["items"]
    assert [(c["number"], c["dose"]["amount"], c["patients"], c["dlts"]) for c in listed] == [
        (2, 20, 3, 1),
        (3, 20, 3, 0),
    ]


def test_subjects_and_counts_give_one_decision(api):
    api.register()
    api.register(id="U")
    by_subject, by_count = api.report(subjects(1, 1, "NTXN")), api.report(counts(1, 1, 3, 1), "U")
    assert [each["doses"][0].pop("treated") for each in (by_subject, by_count)] == [4, 3]
    for field in ("action", "next_dose", "proposal", "doses", "safety_flags"):
        assert by_subject[field] == by_count[field]
    assert api.read(COHORTS)["items"][0]["not_evaluable"] == 1


def test_a_pending_subject_makes_the_trial_wait(api):
    api.register()
    decision = api.report(subjects(1, 1, "NNP"))
    assert (decision["status"], decision["action"], decision["next_dose"]) == ("waiting", "wait", None)
    assert (decision["doses"][0]["patients"], decision["doses"][0]["pending"]) == (2, 1)


def test_deviations_are_stored_and_reopen_nothing(api):
    api.register()
    *_, at_excluded, stopped, after_the_end = api.play("1NNN 2TTT 2NNNNNNNNN 1TTTTTT 1NNNNNNNNNNNN")
    assert "excluded" in flags(at_excluded)["deviation"]["message"]
    assert (at_excluded["next_dose"], at_excluded["excluded_doses"]) == (1, [2, 3, 4, 5])
    assert stopped["status"] == after_the_end["status"] == "stopped"
    assert "after the trial had ended" in flags(after_the_end)["deviation"]["message"]
    assert len(api.read(COHORTS)["items"]) == 5


def test_backfill_counts_without_moving_the_dose(api):
    api.register()
    api.play("1NNN 2NNN")
    decision = api.report(counts(3, 1, 2, 0, backfill=True))
    assert (decision["current_dose"], decision["next_dose"], decision["doses"][0]["patients"]) == (2, 3, 5)
    assert not flags(decision)


def test_a_retry_gets_the_original_answer(api):
    api.register()
    cohort = subjects(1, 1, "NNN")
    original = api.report(cohort)
    original["in_force"] = api.report(counts(2, 2, 3, 0))["in_force"]
    assert expect(api.post(COHORTS, json=cohort | {"subjects": cohort["subjects"][::-1]}), 200) == original
    refused(api.post(COHORTS, json=subjects(1, 1, "NNT")), 409, "cohort_exists")
    assert "number 3" in refused(api.post(COHORTS, json=counts(4, 3, 3, 0)), 409, "cohort_gap")["/number"]
    assert len(api.read("/v1/trials/T/decisions")["items"]) == 3


def test_if_match_guards_a_change(api):
    api.register()
    stale = {"If-Match": api.get("/v1/trials/T").headers["etag"]}
    first = api.post(COHORTS, json=counts(1, 1, 3, 0), headers=stale)
    assert first.status_code == 201
    assert first.headers["etag"] == api.get("/v1/trials/T").headers["etag"] != stale["If-Match"]
    for header in (stale, {"If-Match": "nonsense"}):
        refused(api.post(COHORTS, json=counts(2, 2, 3, 0), headers=header), 412, "trial_changed")
    assert api.post(COHORTS, json=counts(1, 1, 3, 0), headers=stale).status_code == 200
    assert api.post(COHORTS, json=counts(2, 2, 3, 0), headers={"If-Match": "*"}).status_code == 201


def test_sixteen_racing_copies_store_one_cohort(api):
    api.register()
    answers = race(api, [(COHORTS, counts(1, 1, 3, 0))] * 16)
    assert Counter(answer.status_code for answer in answers) == {201: 1, 200: 15}
    assert len({answer.text for answer in answers}) == 1
    assert len(api.read(COHORTS)["items"]) == 1
    assert len(api.read("/v1/trials/T/decisions")["items"]) == 2


def test_of_racing_rivals_one_wins(api):
    api.register()
    answers = race(api, [(COHORTS, counts(1, 1, size, 0)) for size in range(1, 9)])
    assert Counter(answer.status_code for answer in answers) == {201: 1, 409: 7}


def test_racing_registrations_store_one_trial(api):
    answers = race(api, [("/v1/trials", {"id": "T", **protocol()})] * 8)
    assert Counter(answer.status_code for answer in answers) == {201: 1, 200: 7}
