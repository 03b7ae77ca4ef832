from tests.support.client import counts, everything_stored, expect, protocol, refused

PATH = "/v1/recommendations"


def test_a_stateless_answer_is_the_live_one_and_stores_nothing(api, database):
    outcomes = "1NNN 3NTN 3TTT"
    api.register("int_crm")
    live = api.play(outcomes)[-1]
    before = everything_stored(database)
    listed = [counts(1, 1, 3, 0), counts(2, 3, 3, 1), counts(None, 3, 3, 3)]
    for data in ({"outcomes": outcomes}, {"cohorts": listed}):
        answer = expect(api.post(PATH, json=protocol("int_crm", **data)))
        assert answer.pop("trial_id") is None
        assert answer == {field: live[field] for field in answer}
    assert everything_stored(database) == before


def test_with_no_data_the_answer_is_start(api):
    assert expect(api.post(PATH, json=protocol()))["action"] == "start"


def test_bad_data_is_named(api):
    cases = [
        ({"outcomes": "1NNX"}, "/outcomes", "'1NNX'"),
        ({"outcomes": "1NNN 6NNN"}, "/outcomes", "Cohort 2: Level 6"),
        ({"outcomes": "1N", "cohorts": []}, "/outcomes", "not both"),
        ({"cohorts": [counts(2, 1, 3, 0)]}, "/cohorts/0/number", "Must be 1"),
        ({"cohorts": [counts(1, 9, 3, 0)]}, "/cohorts/0/dose_level", "1 to 5"),
    ]
    for data, pointer, cause in cases:
        assert cause in refused(api.post(PATH, json=protocol(**data)), 422)[pointer]


def test_designs_are_listed_with_their_parameters(api):
    designs = {design["name"]: design for design in api.read("/v1/designs")["items"]}
    assert {"mtpi", "mtpi2", "boin", "ccd", "int_crm", "bayes_rule", "crm", "i3plus3"} <= set(designs)
    assert designs["mtpi2"]["aliases"] == ["keyboard"]
    assert designs["mtpi"]["parameters"]["properties"]["epsilon1"]["default"] == 0.05
    assert (designs["boin"]["has_decision_table"], designs["crm"]["has_decision_table"]) == (True, False)
