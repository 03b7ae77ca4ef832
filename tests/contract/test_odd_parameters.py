"""Values that a database may choke on, in each parameter. The fuzzing keeps to stored ids, and to SQLite."""

from urllib.parse import quote

from tests.contract.breaking import operations
from tests.support.client import PASSWORD

ODD = {"string": ["a\0b", "é" * 300], "integer": [-1, 2**31, 2**63]}
# Where the document's example is missing, or would be refused before the parameters are used.
BODIES = {
    "sign_decision": {"username": "ada", "password": PASSWORD, "meaning": "accept"},
    "replace_webhook_secret": {"url": "https://example.org/"},
    "update_webhook": {"enabled": True},
}


def test_no_odd_parameter_gets_an_undocumented_or_5xx_answer(api, seed):
    ids, faults, sent = seed() | {"secret": "unknown"}, [], 0
    for route, operation in operations(api.read("/openapi.json")).items():
        method, path = route.split()
        content = operation.get("requestBody", {}).get("content", {}).get("application/json", {})
        body = next((example["value"] for example in content.get("examples", {}).values()), None)
        body = BODIES.get(operation["operationId"], body)
        for parameter in operation.get("parameters", ()):
            name, place = parameter["name"], parameter["in"]
            for value in ODD.get(parameter["schema"]["type"], ()) if place != "header" else ():
                url = path.format(**ids | {name: quote(str(value))}) if place == "path" else path.format(**ids)
                status = api.request(
                    method, url, params={name: value} if place == "query" else None, json=body
                ).status_code
                if status >= 500 or str(status) not in operation["responses"]:
                    faults.append((route, name, str(value)[:20], status))
                sent += 1
    assert faults == []
    assert sent > 100
