"""Short ways to write protocols, cohorts and evidence."""

from itertools import count

import numpy as np
import pytest

from app.core.cohorts import Cohort
from app.core.evidence import Evidence
from app.core.faults import InvalidInput
from app.core.protocol import make_protocol
from app.core.rules import rules_for
from app.core.subjects import Subject

OUTCOMES = {"N": "no_dlt", "T": "dlt", "P": "pending", "X": "not_evaluable", "E": "no_dlt", "G": "no_dlt"}


def protocol(design="boin", doses=5, target=0.3, max_sample_size=30, **fields):
    """The doses are 10 mg, 20 mg and so on. `design` is a name, or a name with parameters."""
    if isinstance(doses, int):
        doses = [{"amount": 10 * level, "unit": "mg"} for level in range(1, doses + 1)]
    choice = {"name": design} if isinstance(design, str) else design
    return make_protocol(doses=doses, target=target, design=choice, max_sample_size=max_sample_size, **fields)


def design_of(name, doses=5, target=0.3, **parameters):
    return rules_for(protocol({"name": name, **parameters}, doses, target)).design


def cohorts(text):
    """As in `1NNN 2TPX b1NN`: P is pending, X is not evaluable, and a leading b marks backfill.

    E has a response and G grade 2. For the others, neither is recorded.
    """
    ids = count(1)
    return [
        Cohort(
            dose_level=int(word.strip("bNTPXEG")),
            backfill=word.startswith("b"),
            subjects=[
                Subject(
                    id=f"S{next(ids)}",
                    outcome=OUTCOMES[mark],
                    follow_up_days=7 if mark == "P" else None,
                    response=mark == "E" or None,
                    worst_grade=2 if mark == "G" else None,
                )
                for mark in word
                if mark in OUTCOMES
            ],
        )
        for word in text.split()
    ]


def evidence(patients, dlts, highest_open=None):
    highest_open = len(patients) if highest_open is None else highest_open
    return Evidence(np.array([patients]), np.array([dlts]), np.array([1]), np.array([highest_open]))


def flags(decision):
    """Each flag's code, and whether it overrode the proposal."""
    return {flag.code: flag.overrode for flag in decision.safety_flags}


def message(decision, code):
    return next(flag.message for flag in decision.safety_flags if flag.code == code)


def faults(function, *arguments, **keywords):
    """Each fault's pointer and cause, from a call that must be refused."""
    with pytest.raises(InvalidInput) as raised:
        function(*arguments, **keywords)
    return {fault.pointer: fault.detail for fault in raised.value.faults}


def expected(case):
    """Of a case in tests/reference/options.json."""
    return case["note"] if "note" in case else case["peer"]


def verdict(decision):
    """In the words of those cases."""
    return decision.next_dose or {"completed": "complete", "stopped": "stop"}[decision.status]


def one_cohort_a_dose(case):
    pairs = enumerate(zip(case["patients"], case["dlts"], strict=True), start=1)
    return [Cohort(dose_level=level, patients=patients, dlts=dlts) for level, (patients, dlts) in pairs if patients]
