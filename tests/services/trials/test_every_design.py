import pytest

from app.core.conformance import example_protocol
from app.core.registry import registry
from tests.support.client import expect
from tests.support.client import subjects as without_responses
from tests.support.marks import sqlite_only


def subjects(*arguments):
    cohort = without_responses(*arguments)
    return cohort | {"subjects": [each | {"response": False} for each in cohort["subjects"]]}


@sqlite_only
@pytest.mark.parametrize("design", list(registry()), ids=lambda design: design.name)
def test_live_decisions_pathways_table_and_replay(api, design):
    expect(api.post("/v1/trials", json={"id": "T", **example_protocol(design).model_dump(mode="json")}), 201)
    api.report(subjects(1, 1, "NNN"))
    cohort = subjects(2, 2, "NNP")
    cohort["subjects"][2]["follow_up_days"] = 20
    assert (api.report(cohort)["action"] != "wait") == design.time_to_event
    decision = expect(api.revise(subjects(2, 2, "NNN")))
    assert (decision["next_dose"], "40 mg" in decision["explanation"]) == (3, True)
    branches = api.read("/v1/trials/T/pathways", cohorts=1)["pathways"]
    assert (
        api.report(subjects(3, 3, "TNN"))["next_dose"] == next(each for each in branches if each["dlts"])["next_dose"]
    )
    listed = next(each for each in api.read("/v1/designs")["items"] if each["name"] == design.name)
    table = api.get("/v1/trials/T/decision-table?format=csv")
    assert table.is_success == listed["has_decision_table"]
    assert ("follow_up_threshold" in table.text) == (table.is_success and design.time_to_event)
    assert api.verify()["decisions_replayed"] == 5
    api.assert_verifies()
