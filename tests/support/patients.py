"""A trial as its sites see it: one patient at a time. Day 1 is 2 March 2026."""

from datetime import UTC, date, datetime, time, timedelta
from itertools import count

from tests.support.client import expect, flags

OUTCOMES = {"N": "no_dlt", "T": "dlt", "P": "pending", "X": "not_evaluable"}


def day(number):
    return str(date(2026, 3, 1) + timedelta(days=number))


def advice(decision):
    return decision["action"], decision["next_dose"], decision["next_cohort_size"]


def said(decision, code):
    """All that the flags with this code say."""
    return " ".join(flag["message"] for flag in decision["safety_flags"] if flag["code"] == code)


class Clock:
    """The server's, which stands still."""

    def __init__(self, monkeypatch):
        clock = self

        class Stopped(datetime):
            @classmethod
            def now(cls, tz=None):
                return clock.time.astimezone(tz)

        self.set(day(200))
        monkeypatch.setattr("app.db.columns.datetime", Stopped)

    def set(self, on, at="12:00"):
        self.time = datetime.combine(date.fromisoformat(on), time.fromisoformat(at), UTC)


class Trial:
    def __init__(self, api, id):
        self.api, self.id, self.path, self._numbers = api, id, f"/v1/trials/{id}", count(1)

    def put(self, subject, *, params=None, headers=None, **fields):
        return self.api.put(f"{self.path}/subjects/{subject}", json=fields, params=params, headers=headers)

    def record(self, subject, **fields):
        return expect(self.put(subject, **fields))

    def enrol(self, amount, letters, **fields):
        """S1, S2 and so on, a letter each. Returns the last decision."""
        for letter in letters:
            decision = self.record(f"S{next(self._numbers)}", dose_amount=amount, outcome=OUTCOMES[letter], **fields)
        return decision

    def remove(self, subject, reason="Entered in error"):
        return self.api.delete(f"{self.path}/subjects/{subject}", params={"reason": reason})

    def follow_up(self, on, **fields):
        return self.api.post(f"{self.path}/follow-up", json={"assessed_on": on, **fields})

    def close(self, number, client=None, **options):
        body = {"reason": "Nobody else can be found"}
        return (client or self.api).post(f"{self.path}/cohorts/{number}/closure", json=body, **options)

    def post(self, number, amount, **fields):
        return self.api.post(f"{self.path}/cohorts", json={"number": number, "dose_amount": amount, **fields})

    def revise(self, number, amount, **fields):
        return self.api.put(f"{self.path}/cohorts/{number}", json={"dose_amount": amount, **fields})

    def void(self, number):
        return self.api.delete(f"{self.path}/cohorts/{number}", params={"reason": "Entered in error"})

    def upload(self, rows, **parameters):
        text = "\n".join(",".join(map(str, line)) for line in [rows[0], *(row.values() for row in rows)])
        return self.api.post(f"{self.path}/imports", content=text, params=parameters)

    def play(self, outcomes, first=1):
        return self.api.play(outcomes, self.id, first)[-1]

    def amend(self, **changes):
        return expect(self.api.amend(self.id, **changes), 201)

    def sign(self, **fields):
        return expect(self.api.sign(self.now["sequence"], self.id, **fields), 201)

    def read(self, part, **parameters):
        return self.api.read(f"{self.path}/{part}", **parameters)

    @property
    def now(self):
        return self.read("recommendation")

    @property
    def flags(self):
        return set(flags(self.now))

    @property
    def cohorts(self):
        """The ids in each that counts, by its number."""
        standing = (cohort for cohort in self.read("cohorts")["items"] if not cohort["voided"])
        return {cohort["number"]: [each["id"] for each in cohort["subjects"] or ()] for cohort in standing}
