"""Who can lift a ruling, and what its signatures vouch for. The design advises 40 mg after `1NNN 2NNN`."""

import pytest

from tests.services.trials.test_committee import DOWN, given, now, sign
from tests.support.client import counts, expect, flags, ladder, refused
from tests.support.marks import sqlite_only

pytestmark = sqlite_only
TEN = (10, 3, "committee")


@pytest.fixture(autouse=True)
def _a_trial_that_needs_two_signatures(api, new_user):
    for name in ("ada", "ben", "cy"):
        new_user(name)
    api.register("boin", signatures_required=2)
    api.play("1NNN 2NNN")
    yield
    api.assert_verifies()


def override(api, username, **fields):
    return sign(api, username=username, meaning="override", reason=f"As {username} sees it", **fields)


def codes(answer):
    return [each["code"] for each in answer["cautions"]]


def test_a_concurrence_names_one_of_two_rulings(api):
    override(api, "ben", dose_amount=10)
    override(api, "ben", dose_amount=80)
    for fields in ({}, {"dose_amount": 20}):
        fault = refused(api.sign(2, meaning="concur", **fields), 422)["/dose_level"]
        assert fault.index("10 mg") < fault.index("80 mg")
    signature = sign(api, meaning="concur", dose_amount=10)
    assert (given(signature), signature["in_force"]["signed_by"], codes(signature)) == (TEN, ["Dr Ben", "Dr Ada"], [])
    assert (now(api)["sign_off"]["meaning"], now(api)["sign_off"]["dose_level"]) == ("override", 1)
    signature = sign(api, username="cy", meaning="concur", dose_amount=80)
    assert given(signature) == (80, 3, "committee")
    assert codes(signature) == codes(signature["in_force"]) == ["above_the_advice", "no_skipping", "sets_aside_ruling"]
    assert (now(api)["sign_off"]["meaning"], now(api)["sign_off"]["dose_level"]) == ("override", 4)


def test_a_size_alone_does_not_go_with_a_proposed_dose(api):
    override(api, "ben", dose_amount=80)
    assert given(override(api, "ada", cohort_size=2)) == (40, 2, "committee")


def test_one_acceptance_does_not_lift_a_colleague_s_ruling(api):
    sign(api, username="cy")  # Before the ruling, so it does not count.
    sign(api, **DOWN)
    signature = sign(api, username="ben", reason="No concern")
    assert (given(signature), now(api)["sign_off"]["dose_level"]) == (TEN, 1)
    assert "Dr Ben accepted the advised 40 mg, which needs 1 more signature" in signature["in_force"]["explanation"]
    signature = sign(api, username="cy", reason="Nor have I")
    assert (given(signature), signature["in_force"]["signed"]) == ((40, 3, "design"), True)


def test_nor_does_a_cohort_that_follows_it(api):
    sign(api, **DOWN)
    sign(api, username="ben", reason="No concern")
    assert given(api.report(counts(3, 3, 3, 0))) == TEN


@pytest.mark.parametrize(
    ("fields", "then"), [({"dose_amount": 20}, (20, 3)), ({"cohort_size": 12}, (10, 12))], ids=["dose", "size"]
)
def test_nor_does_one_override_that_gives_more(api, fields, then):
    sign(api, **DOWN)
    assert (given(override(api, "ben", **fields)), now(api)["sign_off"]["username"]) == (TEN, "ada")
    refused(api.sign(2, username="cy", meaning="concur"), 422)
    assert given(sign(api, username="cy", meaning="concur", **fields)) == (*then, "committee")
    # Once carried it stands as any cautious ruling does.
    assert given(api.report(counts(3, None, 1, 0, dose_amount=then[0]))) == (then[0], then[1] - 1, "committee")


@pytest.mark.parametrize(
    ("fields", "then"),
    [({"meaning": "accept"}, (40, 3, "design")), ({"meaning": "override", "dose_level": 2}, (20, 3, "committee"))],
)
def test_its_only_signer_can_think_again(api, fields, then):
    sign(api, **DOWN)
    assert given(sign(api, **fields, reason="Misread")) == then


def test_to_tighten_a_ruling_is_no_way_to_lift_it(api):
    override(api, "ada", dose_amount=20)
    assert given(override(api, "ben", dose_amount=10)) == TEN
    assert given(sign(api, username="ben", reason="No concern")) == TEN


def test_a_larger_cohort_waits_for_every_signature_and_one_is_enough_to_go_back(api):
    assert (given(override(api, "ada", cohort_size=12)), now(api)["sign_off"]) == ((40, 3, "design"), None)
    signature = sign(api, username="ben", meaning="concur")
    assert (given(signature), codes(signature)) == ((40, 12, "committee"), ["larger_cohort"])
    assert given(sign(api, username="cy", reason="Three will do")) == (40, 3, "design")


def test_setting_a_ruling_aside_is_a_caution_and_leaves_no_contradiction(api):
    expect(api.amend(signatures_required=1), 201)
    sign(api, **DOWN)
    assert now(api)["explanation"].endswith("Treat 3 patients at 10 mg, as Dr Ada ruled.")
    sign(api, meaning="hold", reason="Supply")
    sign(api, meaning="resume", reason="Supply is back")
    signature = sign(api, username="ben")
    assert (given(signature), codes(signature)) == ((40, 3, "design"), ["sets_aside_ruling"])
    decision = now(api)
    assert "Dr Ada's ruling for 10 mg" in decision["in_force"]["cautions"][0]["message"]
    assert decision["explanation"].endswith("treat 3 patients at 40 mg.")
    assert "stood when this decision was made" in flags(decision)["override_superseded"]["message"]


def test_a_ruling_that_returns_after_dlts_is_unsigned(api):
    override(api, "ada", dose_amount=20)
    expect(api.revise(counts(2, 2, 3, 2), "Late DLTs"))
    sign(api)
    decision = api.report(counts(3, 1, 3, 0))
    assert (given(decision), decision["in_force"]["signed"]) == ((20, 3, "committee"), False)
    assert "2 DLTs have been reported since this ruling" in decision["in_force"]["explanation"]
    in_force = sign(api, username="ben", meaning="concur")["in_force"]
    assert (in_force["signed"], in_force["new_dlts"], "DLT" in in_force["explanation"]) == (True, 0, False)


def test_so_is_one_whose_own_patients_have_dlts(api):
    sign(api, **DOWN)
    decision = api.report(counts(3, 1, 2, 2))
    assert (given(decision), decision["in_force"]["signed"]) == ((10, 1, "committee"), False)
    assert sign(api, meaning="concur")["in_force"]["signed"]


def test_an_unconfirmed_dose_is_named_until_the_decision_is_signed(api):
    expect(api.amend(doses=ladder(10, 20, 30, 40, 80, 160)), 201)
    words = "The dose of cohort 3 is unconfirmed, and must be checked before dosing."
    answers = api.report(counts(3, 3, 3, 0)), sign(api), sign(api, username="ben")
    assert [words in each["in_force"]["explanation"] for each in answers] == [True, True, False]


def test_a_hold_can_be_resumed_at_a_lower_dose_only(api):
    sign(api, meaning="hold", reason="A death is under review")
    for amount in (40, 80):
        assert list(refused(api.sign(3, meaning="resume", dose_amount=amount, reason="Over"), 422)) == ["/dose_level"]
    signature = sign(api, meaning="resume", dose_amount=20, cohort_size=2, reason="Possibly related")
    assert (given(signature), signature["in_force"]["signed"]) == ((20, 2, "committee"), True)
    assert (given(now(api)), "override_superseded" in flags(now(api))) == ((20, 2, "committee"), True)
    assert given(api.report(counts(3, 2, 2, 0))) == (40, 3, "design")
