import re

from app.core.registry import registry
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


def test_the_examples_work(api):
    sent = 0
    for path, method, operation in operations(api.read("/openapi.json")):
        if "requestBody" in operation:
            for example in operation["requestBody"]["content"]["application/json"]["examples"].values():
                response = api.request(method, path.format(trial_id="ABC-101"), json=example["value"])
                assert response.is_success, response.text
                sent += 1
    assert sent >= 4


def test_the_docs_page_loads_nothing_from_elsewhere(api):
    links = re.findall(r'(?:src|href)="([^"]+)"', api.get("/docs").text)
    assert len(links) >= 2
    for link in links:
        assert re.match("/[^/]", link)
        assert api.get(link).status_code == 200
