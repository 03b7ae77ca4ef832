import re

from app.core.registry import registry
from app.services.accounts.users import NewUser, create_user
from tests.support.client import OPERATOR, expect
from tests.support.marks import sqlite_only

pytestmark = sqlite_only


def operations(document):
    return [(path, method, each) for path, methods in document["paths"].items() for method, each in methods.items()]


def test_every_reference_resolves_and_every_answer_is_typed(api):
    response = api.get("/openapi.json")
    document = response.json()
    assert set(re.findall(r'"#/components/schemas/([^"]+)"', response.text)) <= set(document["components"]["schemas"])
    for path, _, operation in operations(document):
        assert ("security" in operation) == path.startswith("/v1/")
        for status, answer in operation["responses"].items():
            assert status == "204" or all(content["schema"] for content in answer["content"].values()), path
    assert {design.name for design in registry()} <= set(
        document["components"]["schemas"]["DesignChoice"]["discriminator"]["mapping"]
    )


def test_the_examples_work(api, database):
    create_user(
        database, OPERATOR, NewUser(username="clinician", full_name="C", role="clinician"), "their own password"
    )
    # Single patients go to a trial of their own, whose first cohort stays open.
    api.register(id="SINGLY", dlt_window_days=28)
    expect(api.put("/v1/trials/SINGLY/subjects/other", json={"dose_amount": 10}))
    sent = 0
    for path, method, operation in operations(api.read("/openapi.json")):
        content = operation.get("requestBody", {}).get("content", {})
        for example in content.get("application/json", {}).get("examples", {}).values():
            trial = api.get("/v1/trials/ABC-101").json()
            is_singly = "Subjects" in operation["tags"] or path.endswith("/closure")
            ids = {"trial_id": "SINGLY" if is_singly else "ABC-101", "number": 1, "subject_id": "P1", "doubt_id": None}
            if path.endswith("/settlement"):
                listing = "subject,cohort,dose,dlt,Status\nA,1,10,no,Died"
                api.register(id="DOUBTED")
                (doubt,) = expect(api.post("/v1/trials/DOUBTED/imports", content=listing))["doubts"]
                ids |= {"trial_id": "DOUBTED", "doubt_id": doubt["id"]}
            url = path.format(**ids, sequence=trial.get("decision_sequence"), version=trial.get("protocol_version"))
            response = api.request(method, url, json=example["value"])
            # An example address is on no operator's list.
            assert response.is_success or "DOSEWARD_OUTBOUND_HOSTS" in response.text, (url, response.text)
            sent += 1
    assert sent >= 10


def test_the_docs_page_loads_nothing_from_elsewhere(api):
    links = re.findall(r'(?:src|href)="([^"]+)"', api.get("/docs").text)
    assert len(links) >= 2
    for link in links:
        assert re.match("/[^/]", link)
        assert api.get(link).status_code == 200


def test_answers_may_gain_fields_but_requests_refuse_unknown_ones(api):
    schemas = api.read("/openapi.json")["components"]["schemas"]
    closed = {name for name, schema in schemas.items() if schema.get("additionalProperties") is False}
    assert {"NewTrial", "Subject", "DesignBoin"} <= closed
    assert not {"Trial", "TrialDecision", "DoseSummary", "Problem"} & closed


def test_schemas_have_names_fit_for_classes(api):
    names = api.read("/openapi.json")["components"]["schemas"]
    assert "TrialPage" in names
    assert [name for name in names if not re.fullmatch("[A-Z][A-Za-z0-9]*", name)] == []
