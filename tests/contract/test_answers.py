"""Every route's successful answer fits the document. Generated requests seldom get that far."""

import schemathesis
from schemathesis.specs.openapi import checks

from app.api import examples
from tests.contract.breaking import operations
from tests.support.client import counts, study

CHECKS = [checks.status_code_conformance, checks.content_type_conformance, checks.response_schema_conformance]


def test_every_route_succeeds_with_its_documented_body_and_headers(api, seed):
    document, answered = api.read("/openapi.json"), []
    api.event_hooks["response"].append(answered.append)
    ids = seed()
    trial, webhook = "/v1/trials/T", f"/v1/webhooks/{ids['webhook_id']}"
    for path, methods in document["paths"].items():
        if "get" in methods and not path.endswith("/redcap"):
            api.get(path.format(**ids))
            if "text/csv" in methods["get"]["responses"]["200"]["content"]:
                api.get(path.format(**ids), headers={"Accept": "text/csv"})
    api.post("/v1/recommendations", json=examples.RECOMMENDATION)
    api.post("/v1/protocols/appendix?format=docx", json=examples.PROTOCOL)
    api.post("/v1/protocols/check", json=examples.PROTOCOL)
    doubted = api.post(f"{trial}/imports", content="subject,cohort,dose,dlt,Status\n1-1,1,10,no,Died")
    api.post(f"{trial}/doubts/{doubted.json()['doubts'][0]['id']}/settlement", json=examples.SETTLEMENT)
    api.put(f"{trial}/mapping", json=examples.MAPPING)
    api.report(counts(3, 2, 3, 0))
    api.post(f"{trial}/decisions")
    api.amend(cohort_size=2)
    api.request("DELETE", f"{trial}/amendments/2", json=examples.WITHDRAWAL)
    api.revise(counts(3, 2, 3, 1), "Re-assessed")
    api.request("DELETE", f"{trial}/cohorts/3", json=examples.VOIDING)
    api.put(f"{trial}/subjects/A", json=examples.ENROLMENT)
    api.post(f"{trial}/follow-up", json=examples.FOLLOW_UP)
    api.put(f"{trial}/subjects/A", json=examples.DLT | {"reason": "Reported late"})
    api.get(f"{trial}/subjects/A")
    api.post(f"{trial}/cohorts/4/closure", json=examples.CLOSURE)
    api.request("DELETE", f"{trial}/subjects/A", json=examples.VOIDING)
    api.delete(api.simulate(study()))
    api.post(f"{webhook}/deliveries/{ids['delivery_id']}/redeliveries")
    api.patch(webhook, json={"enabled": False})
    api.delete(webhook)

    schema, described, seen = schemathesis.openapi.from_dict(document), operations(document), set()
    for response in answered:
        assert response.is_success, (response.url, response.text)
        operation = schema.find_operation_by_path(response.request.method, response.url.path)
        operation.Case(path_parameters=ids | {"secret": "any"}).validate_response(response, checks=CHECKS)
        documented = described[operation.label]["responses"][str(response.status_code)]["headers"]
        sent = {name for name in document["components"]["headers"] if name in response.headers}
        assert sent == set(documented), operation.label
        seen.add(operation.label)
    assert seen == set(described)
