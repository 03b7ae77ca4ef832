"""Once their cohorts are full, the same patients give the same advice whichever way they came in."""

import os
from itertools import count
from random import Random

import pytest

from app.core.conformance import example_protocol
from app.core.faults import parse
from app.core.registry import registry
from app.services.imports.listings import ImportOptions, import_file
from app.services.trials.cohorts import NewCohort, report_cohort
from app.services.trials.registration import NewTrial, register_trial
from app.services.trials.subjects import SubjectReport, put_subject
from tests.edc.builders import as_csv
from tests.support.client import OPERATOR, rows_of, subjects
from tests.support.marks import sqlite_only
from tests.support.patients import OUTCOMES

SEEDS = range(int(os.environ.get("WAYS_IN_SEEDS", "1")))


def advice(decision):
    fields = decision.model_dump(include={"status", "next_dose", "next_cohort_size", "excluded_doses", "mtd", "doses"})
    return fields | {"in_force": (decision.in_force.dose, decision.in_force.patients)}


def draw(random, size):
    """A full cohort, in which anyone who is not evaluable has been replaced."""
    letters = ""
    while len(letters.replace("X", "")) < size:
        letters += random.choice("NNNNNTTX")
    return letters


class Ways:
    def __init__(self, database, protocol, name):
        self.database, self.protocol, self.name = database, protocol, name

    def new_trial(self, way):
        new = parse(NewTrial, {"id": f"{self.name}-{way}", **self.protocol.model_dump(mode="json")})
        register_trial(self.database, OPERATOR, new)
        return self.database, OPERATOR, new.id

    def as_cohorts(self, random):
        """Follows the advice. Gives each cohort's level and letters, and the decision after it."""
        trial, level, size = self.new_trial("cohorts"), 1, 3
        for number in count(1):
            letters = draw(random, size)
            decision = report_cohort(*trial, parse(NewCohort, subjects(number, level, letters))).answer
            yield level, letters, decision
            if not (level := decision.next_dose):
                return
            size = decision.next_cohort_size

    def put(self, trial, name, level, letter):
        report = SubjectReport(dose_level=level, outcome=OUTCOMES[letter], follow_up_days=1 if letter == "P" else 28)
        return put_subject(*trial, name, report).answer

    def one_by_one(self, trial, number, level, letters, random):
        return [self.put(trial, f"{number}-{index}", level, letter) for index, letter in enumerate(letters)]

    def pending_first(self, trial, number, level, letters, random):
        """Gives the decisions as their outcomes come in, in any order."""
        waiting = []
        for index, letter in enumerate(letters):
            self.put(trial, f"{number}-{index}", level, "P")
            if letter == "X":
                self.put(trial, f"{number}-{index}", level, letter)
            else:
                waiting.append((f"{number}-{index}", level, letter))
        return [self.put(trial, *patient) for patient in random.sample(waiting, len(waiting))]


@sqlite_only
@pytest.mark.parametrize("seed", SEEDS)
def test_every_design_gives_the_same_advice(database, seed):
    for design in registry():
        random = Random(f"{design.name} {seed}")
        ways = Ways(database, example_protocol(design, max_sample_size=15 if seed else 7), design.name)
        singly, words = ways.new_trial("singly"), []
        for number, (level, letters, expected) in enumerate(ways.as_cohorts(random), start=1):
            words.append(f"{ways.protocol.dose(level).amount:g}{letters}")
            way = ways.pending_first if (number + seed) % 2 == 0 else ways.one_by_one
            *partly, full = way(singly, number, level, letters, random)
            assert all((each.next_dose or 0) <= level for each in partly if not design.time_to_event), words
            assert advice(full) == advice(expected), (design.name, words)
        imported = import_file(*ways.new_trial("import"), as_csv(rows_of(" ".join(words))), ImportOptions())
        assert advice(imported.answer.decision) == advice(expected), (design.name, words)
