import math
from datetime import UTC, datetime

import pytest

from tests.support.client import expect, ladder, protocol, refused

PROTOCOL_FIELDS = ("doses", "target", "design", "cohort_size", "max_sample_size", "start_dose", "safety")


def test_registration_shows_every_default(api):
    response = api.post("/v1/trials", json={"id": "ABC-101", **protocol("keyboard")})
    trial = expect(response, 201)
    assert trial["design"] == {"name": "mtpi2", "epsilon1": 0.05, "epsilon2": 0.05}
    assert (trial["cohort_size"], trial["start_dose"], trial["status"]) == (3, 1, "enrolling")
    assert trial["safety"] == {
        "exclusion_threshold": 0.95,
        "exclusion_min_patients": 1,
        "no_skipping": True,
        "coherence": False,
        "min_patients_to_escalate": 3,
        "stop_at_patients": None,
        "pool_lower_doses": True,
        "pause_on_known_dlts": False,
        "sentinel_days": None,
        "mtd_min_patients": 1,
        "no_skipping_from": "current",
        "coherence_scope": "cohort",
        **dict.fromkeys(("max_dose_ratio", "lowest_dose_threshold", "model_stop", "mtd_max_estimate")),
    }
    assert datetime.fromisoformat(trial["created_at"]).tzinfo == UTC
    assert api.read(response.headers["location"]) == trial


def test_registration_makes_decision_zero(api):
    api.register(start_dose=2)
    decision = api.read("/v1/trials/T/recommendation")
    assert (decision["sequence"], decision["action"], decision["next_dose"]) == (0, "start", 2)
    assert "20 mg" in decision["explanation"]


@pytest.mark.parametrize("design", ["boin", "int_crm", "crm"])
def test_a_resolved_protocol_can_be_registered_again(api, design):
    first = api.register(design)
    copy = expect(api.post("/v1/trials", json={"id": "U", **{f: first[f] for f in PROTOCOL_FIELDS}}), 201)
    assert all(copy[field] == first[field] for field in PROTOCOL_FIELDS)


def test_a_changed_default_does_not_alter_a_running_trial(api, monkeypatch):
    api.register("int_crm")
    monkeypatch.setattr("app.core.designs.int_crm.IntCrm.coherence", False)
    assert api.register("int_crm", id="U")["safety"]["coherence"] is False
    trial = api.read("/v1/trials/T")
    assert trial["safety"]["coherence"] is True
    assert trial["design"]["sigma"] == pytest.approx(math.sqrt(1.34))
    assert api.play("1NNN 2NNN 3NTN")[-1]["action"] == "stay"


def test_a_retry_gets_the_original_answer(api):
    original = api.register()
    original["in_force"] = api.play("1NNN")[0]["in_force"]
    assert expect(api.post("/v1/trials", json={"id": "T", **protocol()}), 200) == original
    for change in ({"target": 0.25}, {"title": "Another"}):
        assert "/id" in refused(api.post("/v1/trials", json={"id": "T", **protocol(**change)}), 409, "trial_exists")


def test_trials_are_listed_in_pages_and_by_status(api):
    for name in "EDCBA":
        api.register(id=name)
    api.play("1TTT", trial="C")
    first = api.read("/v1/trials", limit=3)
    second = api.read("/v1/trials", limit=3, cursor=first["next"])
    assert [trial["id"] for trial in first["items"] + second["items"]] == list("ABCDE")
    assert second["next"] is None
    assert api.read("/v1/trials", limit=5)["next"] is None
    assert [trial["id"] for trial in api.read("/v1/trials", status="stopped")["items"]] == ["C"]


def test_text_is_stored_as_typed(api):
    title = "Étude 治験 <b>'); DROP TABLE trials; -- 100% {x} 🧪"
    api.register(title=title, doses=ladder(0.5, 1.25, unit="µg/m²"))
    assert api.read("/v1/trials/T")["title"] == title
    assert "1.25 µg/m²" in api.play("1NNN")[0]["explanation"]


def test_an_unknown_trial_is_not_found(api):
    for name in ("nobody", "a%00b", "x" * 500):
        for tail in ("", "/cohorts", "/decisions", "/decisions/0", "/recommendation", "/pathways", "/decision-table"):
            refused(api.get(f"/v1/trials/{name}{tail}"), 404, "trial_not_found")
