import csv

from tests.reference import load
from tests.support.client import expect, protocol, refused, subjects

TABLE = "/v1/trials/T/decision-table"


def test_the_decision_table_is_the_published_one(api):
    api.register("mtpi")
    rows = api.read(TABLE)["rows"]
    assert len(rows) == sum(range(2, 32))
    letters = {(row["patients"], row["dlts"]): "DU" if row["exclude"] else row["action"][0].upper() for row in rows}
    published = next(table for table in load("published")["decision_tables"] if table["id"] == "mtpi_0.30")
    assert [[n, y, letters[n, y]] for n, y, _ in published["rows"]] == published["rows"]


def test_the_table_as_csv(api):
    api.register()
    expected = [{key: str(value).lower() for key, value in row.items()} for row in api.read(TABLE)["rows"]]
    for response in (api.get(TABLE, params={"format": "csv"}), api.get(TABLE, headers={"Accept": "text/csv"})):
        assert response.headers["content-type"].startswith("text/csv")
        assert list(csv.DictReader(response.text.splitlines())) == expected


def test_a_huge_table_is_served_in_parts(api):
    api.register(max_sample_size=1000)
    assert "50000" in refused(api.get(TABLE), 422)["/max_patients"]
    assert len(api.read(TABLE, min_patients=1000)["rows"]) == 1001


def test_a_model_based_design_has_no_table(api):
    api.register("crm")
    refused(api.get(TABLE), 409, "no_decision_table")


def test_each_pathway_is_what_the_trial_would_be_told(api):
    api.register("int_crm", max_sample_size=9)
    api.play("1NNN")

    def walk(branches, history):
        for branch in branches:
            outcomes = f"{history} {branch['dose_level']}{('T' * branch['dlts']).ljust(branch['patients'], 'N')}"
            body = protocol("int_crm", max_sample_size=9, outcomes=outcomes)
            decision = expect(api.post("/v1/recommendations", json=body))
            for field in ("status", "action", "next_dose", "excluded_doses", "mtd"):
                assert branch[field] == decision[field]
            yield outcomes
            yield from walk(branch["pathways"], outcomes)

    assert len(set(walk(api.read("/v1/trials/T/pathways", cohorts=3)["pathways"], "1NNN"))) == 4 + 16


def test_pathways_are_bounded_and_empty_while_waiting(api):
    api.register()
    assert "2000" in refused(api.get("/v1/trials/T/pathways?cohorts=6"), 422)["/cohorts"]
    api.report(subjects(1, 1, "NNP"))
    assert api.read("/v1/trials/T/pathways")["pathways"] == []
