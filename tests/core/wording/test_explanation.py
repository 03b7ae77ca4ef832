import pytest

from app.core.decision import recommend
from app.core.wording import number, percent
from tests.core.support import cohorts, protocol


@pytest.mark.parametrize(
    ("design", "outcomes", "phrases"),
    [
        ("boin", "", ["No patient has been treated yet. Start: treat 3 patients at 10 mg."]),
        ("boin", "1NNN", ["0 of 3 patients at 10 mg had a DLT.", "23.6%", "Escalate: treat 3 patients at 20 mg."]),
        ("boin", "1TNN", ["33.3% is between", "(23.6%)", "(35.9%)", "Stay: treat 3 patients at 10 mg."]),
        ("boin", "1NNN 2TTT", ["20 mg and all higher doses are excluded", "99.2%", "limit is 95%", "De-escalate"]),
        ("boin", "1NNN 2TTT 1NNN", ["20 mg, is an excluded dose", "excluded for the rest of the trial"]),
        ("boin", "1NNN 2TTTP", ["96.9%, even if the 1 pending there had none"]),
        ("boin", "1TTT", ["Stop the trial for toxicity. There is no MTD."]),
        ("boin", "1NNP", ["0 of 2 evaluable patients", "pending: 1 at 10 mg", "Wait"]),
        ("boin", "1NNX", ["1 patient not evaluable", "until 10 mg has 3 evaluable patients; it has 2"]),
        ("boin", "1NNN 2NNN b1T", ["1 of 4 patients at 10 mg", "0 of 3 patients at 20 mg"]),
        (
            "boin",
            "1NNN 2TNN 2TNN 2TNN",
            ["The MTD is 20 mg, with 3 DLTs in 9 patients", "(exact 95% interval 7.5% to 70.1%)"],
        ),
        ("boin", "1NNN 2TNN 2TNN 2TNP", ["Enrol nobody more."]),
        ("mtpi2", "1TNN", ["Of 11 intervals", "the most probable is 25% to 35%", "mTPI-2 proposes to stay"]),
        ("i3plus3", "1TN", ["50% is above", "25% to 35%", "one DLT fewer it would be 0%"]),
        ("int_crm", "1NNN", ["Int-CRM proposes 50 mg", "probability 31%", "no higher than 20 mg"]),
        ("crm", "1TTN", ["CRM proposes 10 mg", "closest to the target of 30%"]),
    ],
)
def test_says_what_happened_why_and_what_to_do(design, outcomes, phrases):
    decision = recommend(protocol(design, max_sample_size=12), cohorts(outcomes))
    wanted = [*phrases, *(flag.message for flag in decision.safety_flags)]
    assert [phrase for phrase in wanted if phrase not in decision.explanation] == []


def test_names_a_dose_by_its_own_amount_unit_and_label():
    doses = [{"amount": 0.00005, "unit": "mg/kg", "label": "DL-1"}]
    assert "at 0.00005 mg/kg (DL-1)." in recommend(protocol(doses=doses)).explanation


def test_numbers_are_never_rounded_into_a_falsehood():
    assert number(1e7) == "10000000"
    assert [percent(p) for p in (0, 1e-6, 0.99999, 1)] == ["0%", "under 0.1%", "over 99.9%", "100%"]
    assert percent(0.95004, beside=0.95) == "95.004%"
    assert percent(0.95, beside=0.95) == "95%"


def test_a_completed_trial_says_how_the_mtd_was_chosen_and_proposes_no_dose():
    explanation = recommend(protocol(max_sample_size=12), "1NNN 2NNN 3TTT 2NTN").explanation
    assert "escalate" not in explanation
    assert "closest to the target is selected. For 20 mg that estimate is" in explanation
    assert "The MTD is 20 mg" in explanation
