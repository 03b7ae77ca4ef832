import json

from tests.support.client import counts, everything_stored, ladder, protocol, refused, subjects

NAN = float("nan")
JSON = {"Content-Type": "application/json"}

BAD_TRIALS = [
    ({"target": 30}, "/target", "0.30"),
    ({"target": NAN}, "/target", "finite"),
    ({"target": "0.3"}, "/target", "number"),
    ({"design": {"name": "mtpi", "epsilon1": 0.3}}, "/design/epsilon1", "between 0 and 1"),
    ({"design": {"name": "mtpi", "epsilon2": 0.7}}, "/design/epsilon2", "between 0 and 1"),
    ({"design": {"name": "mtpi", "epsilon": 0.1}}, "/design/epsilon", "Unknown field"),
    ({"design": {"name": "crm", "sigma": NAN}}, "/design/sigma", "finite"),
    ({"design": {"name": "crm", "skeleton": [0.1, 0.2]}}, "/design/skeleton", "5 doses"),
    ({"design": {"name": "crm", "skeleton": [0.1, 0.2, 0.2, 0.3, 0.4]}}, "/design/skeleton/2", "increasing"),
    ({"design": {"name": "bion"}}, "/design/name", "boin, boin12, ccd, crm"),
    ({"doses": ladder(20, 10)}, "/doses/1/amount", "increasing order"),
    ({"doses": ladder(10) + ladder(20, unit="g")}, "/doses/1/unit", "one unit"),
    ({"doses": ladder(*range(1, 32))}, "/doses", "30"),
    ({"doses": []}, "/doses", "At least one"),
    ({"max_sample_size": 1001}, "/max_sample_size", "1000"),
    ({"cohort_size": True}, "/cohort_size", "boolean"),
    ({"start_dose": 6}, "/start_dose", "1 to 5"),
    ({"safety": {"coherence": "no"}}, "/safety/coherence", "true or false"),
    ({"id": "a/b"}, "/id", "letters"),
    ({"title": "a\x00b"}, "/title", "U+0000"),
    ({"title": "a\ud800b"}, "/title", "nicode"),
    ({"tar/get": 1}, "/tar~1get", "Unknown field"),
]
BAD_COHORTS = [
    (counts(2, 2, 3, 4), "/dlts", "More DLTs (4) than patients (3)"),
    (counts(2, 0, 3, 0), "/dose_level", "1"),
    (counts(2, 6, 3, 0), "/dose_level", "1 to 5"),
    (counts(2, 2, True, 0), "/patients", "boolean"),
    (counts(2, 2, 3, False), "/dlts", "boolean"),
    (counts(2, 2, 3, NAN), "/dlts", "NaN"),
    (counts(2, 2, 2.5, 0), "/patients", "whole number"),
    (counts(2, 2, 3, -1), "/dlts", "0"),
    (counts(2, 2, 3, None), "/dlts", "required"),
    (counts(2, 2, 998, 0), "/patients", "1000"),
    (subjects(1, 2, "N") | {"number": 2}, "/subjects/0/id", "already in cohort 1"),
    (subjects(2, 2, "N", patients=1, dlts=0), "/subjects", "not both"),
    (subjects(2, 2, ""), "/subjects", "At least one"),
    (subjects(2, 2, "") | {"subjects": [{"id": "x", "outcome": "no"}]}, "/subjects/0/outcome", "no_dlt"),
]


def test_bad_fields_are_named_and_nothing_is_stored(api, database):
    api.register()
    api.report(subjects(1, 1, "NNN"))
    before = everything_stored(database)
    cases = [("/v1/trials", {"id": "U", **protocol(), **change}, *rest) for change, *rest in BAD_TRIALS]
    cases += [("/v1/trials/T/cohorts", *case) for case in BAD_COHORTS]
    for path, body, pointer, cause in cases:
        faults = refused(api.post(path, content=json.dumps(body), headers=JSON), 422)
        assert list(faults) == [pointer], body
        assert cause in faults[pointer], body
    assert everything_stored(database) == before


def test_every_fault_is_listed_at_once(api):
    api.register()
    assert set(refused(api.post("/v1/trials/T/cohorts", json=counts(1, 0, 3, 4)), 422)) == {"/dose_level", "/dlts"}
    body = protocol("nothing", target=30, doses=ladder(20, 10), colour="red")
    assert set(refused(api.post("/v1/trials", json=body), 422)) == {
        "/id",
        "/target",
        "/doses/1/amount",
        "/design/name",
        "/colour",
    }


def test_unreadable_bodies(api):
    cases = {
        b'{"id": ': "line 1, column 8",
        b'{"dlts": 1, "dlts": 0}': "twice",
        b"[" * 17 + b"]" * 17: "nested",
        b"[" * 100_000: "nested",
        b'{"title": "caf\xe9"}': "UTF-8",
        b'{"number": ' + b"9" * 5000 + b"}": "too long",
    }
    for body, cause in cases.items():
        assert cause in refused(api.post("/v1/trials", content=body, headers=JSON), 400, "malformed_json")[""]
    for body in (b"", b"[]", b"null", b"3"):
        assert list(refused(api.post("/v1/trials", content=body, headers=JSON), 422)) == [""]
    refused(api.post("/v1/trials", data={"id": "T"}), 415, "unsupported_media_type")


def test_a_large_body_is_refused_whether_or_not_it_declares_its_size(api):
    body = b" " * 1_000_001
    refused(api.post("/v1/trials", content=body, headers=JSON), 413, "body_too_large")
    refused(api.post("/v1/trials", content=iter([body]), headers=JSON), 413, "body_too_large")


def test_bodies_as_windows_saves_them(api):
    for index, encoding in enumerate(("utf-8-sig", "utf-16")):
        body = json.dumps({"id": f"T{index}", "title": "Étude", **protocol()}, ensure_ascii=False)
        assert api.post("/v1/trials", content=body.encode(encoding), headers=JSON).json()["title"] == "Étude"


def test_bad_parameters_and_routes(api):
    api.register()
    for query in ("limit=0", "limit=1001", "limit=x", "cursor=%00", "cursor=abc", "limt=5", "limit=1&limit=2"):
        assert list(refused(api.get(f"/v1/trials/T/decisions?{query}"), 422)) == ["/" + query.partition("=")[0]]
    refused(api.get("/v1/nothing"), 404, "not_found")
    refused(api.delete("/v1/trials/T"), 405, "method_not_allowed")


def test_a_body_of_countless_faults_is_refused_before_they_are_listed(api):
    body = protocol(cohorts=[{"dose_level": 1, "subjects": [{}] * 1000}] * 200)
    assert "5000 objects" in refused(api.post("/v1/recommendations", json=body), 400, "malformed_json")[""]
