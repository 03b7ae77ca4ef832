import pytest

from tests.support.client import counts, expect, flags, subjects
from tests.support.marks import sqlite_only
from tests.support.messy import MESSY, cohorts_of
from tests.support.pages import Reader

pytestmark = sqlite_only
ADVICE = ("status", "action", "next_dose", "next_cohort_size", "excluded_doses", "paused_doses", "mtd", "doses")


@pytest.mark.parametrize("name", MESSY)
def test_the_advice_is_what_a_physician_would_accept(api, name):
    case = MESSY[name]
    decision = case.play(api)
    assert {field: decision[field] for field in case.right} == case.right
    assert set(case.flags.split()) <= set(flags(decision))
    assert (api.verify()["valid"], api.verify()["not_reproduced"]) == (True, [])


def test_a_stopped_trial_gives_one_account(api):
    explanation = MESSY["ewoc-two-accounts"].play(api)["explanation"]
    assert "had already stopped, on the data of an earlier cohort" in explanation
    assert "40 mg" not in explanation


def listing(rows):
    return "\n".join(",".join(map(str, line)) for line in (rows[0], *(row.values() for row in rows))).encode() + b"\n"


def by_import(api, server_url, trial, cohorts):
    words = {"dlt": ("yes", "yes"), "no_dlt": ("no", "yes"), "pending": ("", ""), "not_evaluable": ("", "no")}
    rows = [
        {"subject": each["id"], "cohort": cohort["number"], "dose": 5 * 2 ** cohort["dose_level"]}
        | dict(zip(("dlt", "evaluable"), words[each["outcome"]], strict=True))
        | {"backfill": "yes" if cohort["backfill"] else "no", "follow_up_days": each.get("follow_up_days", "")}
        for cohort in cohorts
        for each in cohort["subjects"]
    ]
    expect(api.post(f"/v1/trials/{trial}/imports", content=listing(rows)))


def by_form(api, server_url, trial, cohorts):
    reader = Reader(server_url, "ada")
    for cohort in cohorts:
        values = {"dose_level": 5 * 2 ** cohort["dose_level"], "backfill": "yes" * cohort["backfill"]}
        for row, each in enumerate(cohort["subjects"]):
            values |= {f"subjects.{row}.{name}": value for name, value in each.items()}
        assert reader.store(f"/trials/{trial}/cohorts/new", values).status == 200
    reader.close()


@pytest.mark.parametrize("send", [by_import, by_form])
def test_the_way_in_makes_no_difference(api, server_url, new_user, send):
    new_user()
    for name in ("boin-backfill-down", "tite-boin-back-up", "crm-replacement", "3plus3-expansion"):
        expected = MESSY[name].play(api, name)
        MESSY[name].register(api, f"{name}-2")
        send(api, server_url, f"{name}-2", list(cohorts_of(MESSY[name].history)))
        decision = api.read(f"/v1/trials/{name}-2/recommendation")
        assert [decision[field] for field in ADVICE] == [expected[field] for field in ADVICE], name


def mend_an_id(api, suffix):
    cohort = subjects(1, 1, "NNN")
    cohort["subjects"][0]["id"] += suffix
    return expect(api.revise(cohort, "A typing slip"))


# How to raise each warning after `1NNN 2NNN`, and how to remove its cause.
WARNINGS = {
    "deviation": (
        lambda api: api.report(counts(3, 4, 3, 0)),
        lambda api: api.revise(counts(3, 3, 3, 0), "Wrong level"),
    ),
    "earlier_decision_changed": (
        lambda api: (api.report(counts(3, 3, 3, 0)), api.revise(counts(2, 2, 3, 1), "Late DLT")),
        lambda api: api.revise(counts(2, 2, 3, 0), "Another patient's DLT"),
    ),
    "exclusion_lifted": (
        lambda api: (api.report(counts(3, 3, 3, 3)), api.revise(counts(3, 3, 3, 1), "Unrelated events")),
        lambda api: api.revise(counts(3, 3, 3, 3), "Related after all"),
    ),
}


@pytest.fixture
def warned(api, code):
    api.register("boin")
    api.report(subjects(1, 1, "NNN"))
    api.report(counts(2, 2, 3, 0))
    WARNINGS[code][0](api)
    yield flags(api.read("/v1/trials/T/recommendation"))[code]
    api.assert_verifies()


@pytest.mark.parametrize("code", WARNINGS)
def test_a_warning_outlasts_other_changes_until_it_is_signed(api, new_user, warned, code):
    new_user()
    assert flags(mend_an_id(api, "a"))[code] == warned
    decision = expect(api.amend(max_sample_size=36), 201)
    assert flags(decision)[code] == warned
    decision = api.report(counts(4, decision["next_dose"], 3, 0))
    assert flags(decision)[code] == warned
    expect(api.sign(decision["sequence"]), 201)
    assert code not in flags(mend_an_id(api, "b"))


@pytest.mark.parametrize("code", WARNINGS)
def test_a_warning_goes_with_its_cause(api, warned, code):
    mend_an_id(api, "a")
    assert code not in flags(expect(WARNINGS[code][1](api)))


def test_a_signed_deviation_is_raised_again_only_if_it_changes(api, new_user):
    new_user()
    api.register("boin")
    api.report(subjects(1, 2, "NNN"))
    expect(api.sign(1), 201)
    renamed = subjects(1, 2, "NNN")
    renamed["subjects"][0]["id"] = "other"
    assert flags(expect(api.revise(renamed, "A typing slip"))) == {}
    assert "deviation" in flags(expect(api.revise(renamed | {"dose_level": 3}, "Wrong level")))


def test_many_open_deviations_are_summed_up(api):
    api.register("boin", max_sample_size=100)
    decision = api.play("1N " * 13)[-1]
    messages = [flag["message"] for flag in decision["safety_flags"] if flag["code"] == "deviation"]
    assert (len(messages), messages[0]) == (11, "3 more departed from the plan, among the earlier cohorts: 1, 2 and 3.")
