"""The API as an integrator calls it, with short cuts for the usual set-up."""

import httpx
from sqlalchemy import select

from app.core.cohorts import parse_outcomes
from app.db.tables import metadata
from app.services.access import Caller

OPERATOR = Caller("cli:tests", "admin")
PASSWORD = "correct horse battery"
_OUTCOMES = {"N": "no_dlt", "T": "dlt", "P": "pending", "X": "not_evaluable"}


def ladder(*amounts, unit="mg"):
    return [{"amount": amount, "unit": unit} for amount in amounts]


def protocol(design="mtpi2", **fields):
    choice = {"name": design} if isinstance(design, str) else design
    return {"doses": ladder(10, 20, 40, 80, 160), "target": 0.3, "design": choice, "max_sample_size": 30, **fields}


def counts(number, level, patients, dlts, **fields):
    return {"number": number, "dose_level": level, "patients": patients, "dlts": dlts, **fields}


def subjects(number, level, letters, **fields):
    """N: no DLT. T: DLT. P: pending. X: not evaluable."""
    listed = [{"id": f"{number}-{index}", "outcome": _OUTCOMES[letter]} for index, letter in enumerate(letters, 1)]
    return {"number": number, "dose_level": level, "subjects": listed, **fields}


def rows_of(text):
    """A listing from words such as `20NTPX`: a cohort's amount in mg, and a letter for each subject."""
    dlt = {"N": "no", "T": "yes", "P": "", "X": ""}
    return [
        {"subject": f"{number}-{index}", "cohort": number, "dose": int(word.rstrip("NTPX"))}
        | {"dlt": dlt[letter], "evaluable": "no" if letter == "X" else "yes"}
        for number, word in enumerate(text.split(), 1)
        for index, letter in enumerate(word.lstrip("0123456789"), 1)
    ]


def study(*designs, toxicity=(0.15, 0.3, 0.45, 0.6), **fields):
    choices = [{"name": design} if isinstance(design, str) else design for design in designs or ["boin"]]
    scenarios = [{"name": "the truth", "toxicity": list(toxicity)}]
    basis = {"dose_count": len(toxicity), "target": 0.3, "max_sample_size": 30, "seed": 1}
    return basis | {"designs": choices, "scenarios": scenarios} | fields


def flags(decision):
    return {flag["code"]: flag for flag in decision["safety_flags"]}


def expect(response, status=200):
    assert response.status_code == status, response.text
    return response.json()


def refused(response, status, code=None):
    """The problem's faults, by pointer."""
    problem = expect(response, status)
    assert response.headers["content-type"] == "application/problem+json"
    assert problem["status"] == status
    assert problem["detail"]
    assert problem["code"] == (code or "invalid_input")
    return {error["pointer"]: error["detail"] for error in problem["errors"]}


def everything_stored(database):
    with database.read() as connection:
        return {
            table.name: connection.execute(select(table).order_by(*table.primary_key)).all()
            for table in metadata.sorted_tables
        }


class Client(httpx.Client):
    def __init__(self, url, key=None):
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        super().__init__(base_url=url, headers=headers, timeout=60, trust_env=False, verify=False)

    def read(self, path, **parameters):
        return expect(self.get(path, params=parameters or None))

    def register(self, design="mtpi2", id="T", **fields):
        return expect(self.post("/v1/trials", json={"id": id, **protocol(design, **fields)}), 201)

    def report(self, cohort, trial="T"):
        return expect(self.post(f"/v1/trials/{trial}/cohorts", json=cohort), 201)

    def play(self, outcomes, trial="T", first=1):
        """Reports a string such as `1NNN 2NTN`, and returns the decisions."""
        return [
            self.report(counts(number, cohort.dose_level, cohort.patients, cohort.dlts), trial)
            for number, cohort in enumerate(parse_outcomes(outcomes), first)
        ]

    def revise(self, cohort, reason=None, trial="T"):
        return self.put(f"/v1/trials/{trial}/cohorts/{cohort['number']}", json={**cohort, "reason": reason})

    def amend(self, trial="T", reason="Protocol version 2", **changes):
        return self.post(f"/v1/trials/{trial}/amendments", json={"reason": reason, **changes})

    def sign(self, sequence, trial="T", username="ada", password=PASSWORD, meaning="accept", **fields):
        body = {"username": username, "password": password, "meaning": meaning, **fields}
        return self.post(f"/v1/trials/{trial}/decisions/{sequence}/signatures", json=body)

    def simulate(self, request):
        """The job's address."""
        response = self.post("/v1/simulations", json=request)
        expect(response, 202)
        return response.headers["location"]

    def events(self, trial="T"):
        return self.read(f"/v1/trials/{trial}/audit", limit=1000)["items"]

    def verify(self, trial="T", **parameters):
        return self.read(f"/v1/trials/{trial}/audit/verification", **parameters)

    def assert_verifies(self, trial="T"):
        result = self.verify(trial)
        assert result["valid"], result["failure"]


def as_first_given(answer):
    """Without the dose in force, which in a repeated answer is the present one."""
    if not isinstance(answer, dict):
        return answer
    return {name: as_first_given(value) for name, value in answer.items() if name != "in_force"}
