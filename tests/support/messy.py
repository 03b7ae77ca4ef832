"""Trials off the textbook path, with the advice that a physician would accept. Release 1.0.0 got each one wrong.

N is no DLT, T a DLT, X not evaluable, a number in brackets a pending patient's days, and bf backfill.
"""

import re
from dataclasses import dataclass, field

from tests.support.client import expect

_OUTCOMES = {"N": "no_dlt", "T": "dlt", "X": "not_evaluable"}


def cohorts_of(history):
    """As the API takes them."""
    for number, word in enumerate(history.split(), start=1):
        backfill, level, marks = re.fullmatch(r"(bf)?(\d)(.+)", word).groups()
        outcomes = [
            {"outcome": "pending", "follow_up_days": int(mark)} if mark.isdigit() else {"outcome": _OUTCOMES[mark]}
            for mark in re.findall(r"\d+|[NTX]", marks)
        ]
        subjects = [{"id": f"{number}-{index}", **outcome} for index, outcome in enumerate(outcomes, start=1)]
        yield {"number": number, "dose_level": int(level), "backfill": bool(backfill), "subjects": subjects}


def correct_then_mend_an_id(api, trial):
    first, second = cohorts_of("1NNN 2TTN")
    expect(api.revise(second, "Two late DLTs", trial))
    first["subjects"][0]["id"] = "1-01"
    expect(api.revise(first, "A typing slip", trial))


@dataclass(frozen=True)
class Messy:
    design: str
    history: str
    right: dict
    """Fields of the decision."""
    flags: str = ""
    """Codes that it must have."""
    fields: dict = field(default_factory=dict)
    then: object = None

    def register(self, api, trial):
        api.register(self.design, trial, dlt_window_days=28, **self.fields)

    def play(self, api, trial="T"):
        self.register(api, trial)
        for cohort in cohorts_of(self.history):
            api.report(cohort, trial)
        if self.then:
            self.then(api, trial)
        return api.read(f"/v1/trials/{trial}/recommendation")


def _next(action, level):
    return {"action": action, "next_dose": level}


MESSY = {
    "crm-untried-mtd": Messy("crm", "1NNN 2NNN 3NNN", {"mtd": 3}, "mtd_capped", {"max_sample_size": 9}),
    "ewoc-untried-mtd": Messy("ewoc", "1TNN " * 5 + "1TTN", {"mtd": 1}, "mtd_capped", {"max_sample_size": 18}),
    "crm-settled": Messy(
        "crm", "1NNN 2NNN 3TNN 3TNN 3TNN", {"mtd": 3}, "mtd_capped", {"safety": {"stop_at_patients": 9}}
    ),
    "boin-backfill": Messy("boin", "1NNN 2NNN bf1TTT", _next("stay", 2), "toxic_lower_dose"),
    "boin-backfill-later": Messy("boin", "1NNN 2NNN bf1TTT 3NNN", _next("stay", 3), "toxic_lower_dose"),
    "boin-backfill-down": Messy("boin", "1NNN 2NNN 3TNN bf2TTTTNN", _next("deescalate", 1), "toxic_lower_dose"),
    "boin-corrected": Messy(
        "boin",
        "1NNN 2NNN 3NNN",
        _next("stay", 3),
        "toxic_lower_dose earlier_decision_changed",
        then=correct_then_mend_an_id,
    ),
    "tite-crm-five": Messy("tite_crm", "1[T,T,9] 1[T,5,5] 1[T,2,2] 1[T,1,1]", _next("wait", None), "dose_paused"),
    "tite-boin-two": Messy("tite_boin", "1[T,T,1]", _next("wait", None), "dose_paused"),
    "tite-boin-back-up": Messy("tite_boin", "1NNN 2[T,T,5] 1[0,0,0]", _next("stay", 1), "dose_paused"),
    "crm-replacement": Messy("crm", "1NNN 2NNN 3TNX 3N", _next("stay", 3), "coherence"),
    "3plus3-backfill": Messy("3plus3", "1NNN 2NNN bf1NNNNNNNTT", _next("escalate", 3) | {"status": "enrolling"}),
    "3plus3-expansion": Messy("3plus3", "1NNN 2NNN 3TTN 2NNN 2TNNNNT", {"status": "completed", "mtd": 2}),
    "ewoc-two-accounts": Messy(
        "ewoc",
        "1TTX 1N",
        {"status": "stopped"},
        "design_stop",
        {"target": 0.33, "safety": {"exclusion_min_patients": 3}},
    ),
}
