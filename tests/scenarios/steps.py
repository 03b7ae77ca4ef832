"""Plays a scenario's lines over HTTP. README.md in this folder has the language."""

import json
import re
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.support.client import PASSWORD, expect, flags

CLINICIANS = {"A": "ada", "B": "ben", "C": "cy"}
_PATIENTS = {
    "N": {"outcome": "no_dlt"},
    "T": {"outcome": "dlt"},
    "D": {"outcome": "dlt", "dlt": {"grade": 5}},
    "P": {"outcome": "pending"},
    "X": {"outcome": "not_evaluable"},
}
_PATIENT = r"[NTDPX][0-5]?"
_MEANINGS = "accept|override|concur|hold|resume|stop|release"
_USUAL = {"design": "boin", "dlt_window_days": 28, "signatures_required": 2}
_STEPS = []


class Scenario(NamedTuple):
    file: str
    title: str
    protocol: dict
    lines: list


def scenarios():
    for file in sorted(Path(__file__).parent.glob("*.txt")):
        for text in file.read_text().split("\n== ")[1:]:
            title, *lines = (line for line in text.splitlines() if line and not line.startswith("#"))
            own = json.loads(lines.pop(0).removeprefix("protocol ")) if lines[0].startswith("protocol ") else {}
            yield Scenario(file.stem, title, _USUAL | own, lines)


def step(pattern):
    def register(method):
        _STEPS.append((re.compile(pattern), method))
        return method

    return register


def _fields(patient):
    """Such as `T`, or `N3` for no DLT but grade 3."""
    return _PATIENTS[patient[0]] | ({"worst_grade": int(patient[1])} if patient[1:] else {})


def in_words(in_force):
    if in_force["dose"]:
        return f"{in_force['patients']} at {in_force['dose']['amount']:g}"
    if places := in_force.get("backfill"):
        return "backfill " + " and ".join(f"{each['open']} at {each['dose']['amount']:g}" for each in places)
    return f"MTD {in_force['mtd']['amount']:g}" if in_force["mtd"] else "nobody"


class Play:
    def __init__(self, api, trial="T"):
        self.api, self.path = api, f"/v1/trials/{trial}"
        self._patients = 0
        self.refusal = None

    def take(self, line):
        assert self.refusal is None or line.startswith("=> refused"), self.refusal
        for pattern, method in _STEPS:
            if match := pattern.fullmatch(line):
                return method(self, **match.groupdict())
        raise AssertionError(f"No step reads {line!r}.")

    def finish(self):
        assert self.refusal is None, self.refusal
        self.api.assert_verifies()

    def _read(self, part):
        return self.api.read(f"{self.path}/{part}")

    def _change(self, method, part, body=None, **parameters):
        """With the trial's ETag, so that the same words twice are no retry."""
        headers = {"If-Match": self.api.get(self.path).headers["etag"]}
        response = self.api.request(method, f"{self.path}/{part}", json=body, params=parameters, headers=headers)
        if response.status_code in (409, 422):
            self.refusal = response.json()["detail"] + response.text
            return
        assert response.is_success, response.text
        self.check(response.json())

    def check(self, answer):
        now = self._read("recommendation")
        assert answer["in_force"] == now["in_force"]
        assert answer.get("next_dose", now["next_dose"]) == now["next_dose"]

    def _new_ids(self, count):
        self._patients += count
        return [str(number) for number in range(self._patients - count + 1, self._patients + 1)]

    def _report(self, amount, listed):
        number = len(self._read("cohorts")["items"]) + 1
        self._change("POST", "cohorts", {"number": number, "dose_amount": float(amount), "subjects": listed})

    @step(rf"(?P<cohorts>\d+:(?:{_PATIENT})+(?: \d+:(?:{_PATIENT})+)*)")
    def cohorts(self, cohorts):
        for amount, letters in (word.split(":") for word in cohorts.split()):
            patients = re.findall(_PATIENT, letters)
            ids = self._new_ids(len(patients))
            self._report(amount, [{"id": id, **_fields(each)} for id, each in zip(ids, patients, strict=True)])

    @step(rf"enrol (?P<amount>\d+):(?P<letters>(?:{_PATIENT})+)(?P<backfill> as backfill)?(?: on (?P<day>\S+))?")
    def enrol(self, amount, letters, backfill, day):
        about = {"dose_amount": float(amount)} | ({"backfill": True} if backfill else {})
        for patient in re.findall(_PATIENT, letters):
            body = about | _fields(patient) | ({"dosed_on": day} if day else {})
            self._change("PUT", f"subjects/{self._new_ids(1)[0]}", body)

    @step(rf"patients? (?P<ids>\d+(?: and \d+)?) (?:is|are) (?P<corrected>corrected to )?(?P<patient>{_PATIENT})")
    def outcome(self, ids, corrected, patient):
        correction = {"reason": "Source data", "dlt": None} if corrected else {}
        for id in ids.split(" and "):
            self._change("PUT", f"subjects/{id}", correction | _fields(patient))

    @step(r"patient (?P<id>\d+) is corrected to (?P<amount>\d+) mg")
    def move(self, id, amount):
        outcome = self._read(f"subjects/{id}")["outcome"]
        self._change("PUT", f"subjects/{id}", {"outcome": outcome, "dose_amount": float(amount), "reason": "Misread"})

    @step(r"patient (?P<id>\d+)'s site is renamed (?P<site>\w+)")
    def edit(self, id, site):
        outcome = self._read(f"subjects/{id}")["outcome"]
        self._change("PUT", f"subjects/{id}", {"outcome": outcome, "site": site, "reason": "Misspelt"})

    @step(r"patient (?P<id>\d+) is renumbered (?P<new>\d+)")
    def renumber(self, id, new):
        outcome = self._read(f"subjects/{id}")["outcome"]
        self._change("PUT", f"subjects/{id}", {"outcome": outcome, "id": new, "reason": "Mistyped"})

    @step(r"void cohort (?P<number>\d+)")
    def void(self, number):
        self._change("DELETE", f"cohorts/{number}", reason="Entered in error")

    @step(r"store cohort (?P<number>\d+) again")
    def store_again(self, number):
        cohort = self._read(f"cohorts/{number}")
        self._report(cohort["dose"]["amount"], cohort["subjects"])

    @step(r"amend (?P<changes>\{.*\})")
    def amend(self, changes):
        self._change("POST", "amendments", {"reason": "A new version", **json.loads(changes)})

    @step(r"withdraw amendment (?P<version>\d+)")
    def withdraw(self, version):
        self._change("DELETE", f"amendments/{version}", reason="Not approved")

    @step(
        rf"(?P<who>[ABC](?: and [ABC])?) (?P<meaning>{_MEANINGS})s?(?: (?:to|with|at) (?P<amount>\d+))?"
        r"(?: for (?P<size>\d+))?(?P<explained>, with a reason)?"
    )
    def sign(self, who, meaning, amount, size, explained):
        terms = {"dose_amount": amount and float(amount), "cohort_size": size and int(size)}
        reason = "As discussed" if explained or meaning not in ("accept", "concur") else None
        for letter in who.split(" and "):
            signer = {"username": CLINICIANS[letter], "password": PASSWORD}
            path = f"decisions/{self._read('recommendation')['sequence']}/signatures"
            self._change("POST", path, signer | terms | {"meaning": meaning, "reason": reason})

    @step(r"=> refused(?:: (?P<words>.*))?")
    def is_refused(self, words):
        assert (words or "") in (self.refusal or pytest.fail("It was taken."))
        self.refusal = None

    @step(r'=> says "(?P<words>.*)"')
    def says(self, words):
        assert words in self._read("recommendation")["in_force"]["explanation"]

    @step(r"=> (?P<negated>not )?flagged (?P<code>\w+)")
    def is_flagged(self, negated, code):
        assert (code in flags(self._read("recommendation"))) == (not negated)

    @step(r"=> advice (?P<amount>\d+)")
    def advises(self, amount):
        assert self._read("recommendation")["advice"]["next_dose"]["amount"] == float(amount)

    @step(r"=> (?P<status>stopped|completed)")
    def has_status(self, status):
        assert self._read("recommendation")["status"] == status

    @step(r"=> (?P<offer>nobody|MTD \d+|[\w ]*\d+ at \d+)(?:, (?P<signed>signed|unsigned))?(?: \[(?P<codes>.*)\])?")
    def is_in_force(self, offer, signed, codes):
        decision = self._read("recommendation")
        in_force = decision["in_force"]
        assert in_words(in_force) == offer, in_force["explanation"]
        assert signed in (None, "signed" if in_force["signed"] else "unsigned")
        assert [each["code"] for each in in_force["restraints"]] == (codes or "").split()
        every_view_agrees(self.api, decision)


def every_view_agrees(api, decision, trial="T"):
    path, in_force = f"/v1/trials/{trial}", decision["in_force"]
    listed = next(each for each in api.read("/v1/trials", limit=100)["items"] if each["id"] == trial)
    about, enrolment, tree = api.read(path), api.read(f"{path}/enrolment"), api.get(f"{path}/pathways")
    assert listed == about
    assert about["in_force"] == enrolment["in_force"] == in_force
    assert (about["status"], about["next_dose"]) == (decision["status"], decision["next_dose"])
    places = [(in_force["dose_level"], in_force["patients"])] if in_force["dose"] else []
    backfill = [(each["dose_level"], each["open"]) for each in in_force.get("backfill", ())]
    assert [(each["dose_level"], each["open"]) for each in enrolment["slots"]] == places + backfill
    branches = () if tree.status_code == 409 else expect(tree)["pathways"]
    assert list({(each["dose_level"], each["patients"]) for each in branches}) == places
    assert (decision["sign_off"] or {}).get("dose") in (None, in_force["dose"], in_force["mtd"])
    if not places:
        assert (decision["action"] in ("wait", "stop"), decision["next_dose"]) == (True, None)
        assert decision.get("backfill") == in_force.get("backfill")
