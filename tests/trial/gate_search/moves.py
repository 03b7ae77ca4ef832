"""All that can happen to the toy trial, in families that a start can choose among."""

from functools import lru_cache
from math import inf
from typing import NamedTuple

from tests.trial.gate_search.design import DOSES, Subject, Trial, verdict_on

CLINICIANS = "ABC"
RESULTS = {"N": ("N", 0), "T": ("T", 3), "X": ("X", 0), "D": ("T", 5), "P": ("P", 0)}
REACH = 3
"""Only so many of the latest patients are changed."""


class Edit(NamedTuple):
    """A change to the trial."""

    words: str
    trial: Trial
    cause: str = "data"
    was: Subject | None = None
    now: Subject | None = None
    undone_by: str | None = None
    """The cause of the change that undoes it, if one does."""


class Sign(NamedTuple):
    who: str
    meaning: str
    dose: int | None = None
    size: int | None = None
    reason: str | None = "why"

    @property
    def words(self):
        terms = [self.dose and f"{self.dose}", self.size and f"for {self.size}", not self.reason and "with no reason"]
        return " ".join(filter(None, [f"{self.who} signs {self.meaning}", *terms]))


class Report(NamedTuple):
    words: str


FAILED_PULL, WHOLE_PULL = Report("a pull fails"), Report("a pull is whole")
MISMATCH, REBUILD = Report("a mismatch is found"), Report("the rows are rebuilt")


def enrolled(trial, words, subject, **changes):
    numbered = max(trial.numbered, subject.number)
    after = trial._replace(subjects=(*trial.subjects, subject), numbered=numbered, **changes)
    return Edit(words, after, now=subject, undone_by="correction")


def _altered(trial, words, cause, was, **changes):
    now = was._replace(**changes)
    after = trial._replace(subjects=tuple(now if each == was else each for each in trial.subjects))
    return Edit(f"patient {was.number} {words}", after, cause, was, now, "correction")


def enrolments(trial):
    """At every dose, so into open places and as deviations."""
    number = trial.numbered + 1
    if len(trial.subjects) > trial.protocol.most_patients:
        return
    for dose in DOSES:
        yield enrolled(trial, f"enrol at {dose}", Subject(number, dose))
        if trial.protocol.has_backfill and dose < trial.current:
            yield enrolled(trial, f"backfill at {dose}", Subject(number, dose, is_backfill=True))
    for result in "NT":
        subject = Subject(number, trial.current, *RESULTS[result])
        yield enrolled(trial, f"enrol at {trial.current} as {result}", subject)


def outcomes(trial):
    for each in trial.subjects:
        for result in "NTX" * (each.outcome == "P"):
            outcome, grade = RESULTS[result]
            yield _altered(trial, f"is {result}", "data", each, outcome=outcome, grade=max(grade, each.grade))


def grades(trial):
    for each in trial.subjects[-2:]:
        for grade in (2, 3, 4, 5):
            if grade > each.grade:
                yield _altered(trial, f"has grade {grade}", "data", each, grade=grade)


def corrections(trial):
    for each in trial.subjects[-REACH:]:
        for result in {"P": "D", "N": "TXP", "T": "NP", "X": "NT"}[each.outcome]:
            outcome, grade = RESULTS[result]
            yield _altered(trial, f"is corrected to {result}", "correction", each, outcome=outcome, grade=grade)
        if each.grade > 3:
            yield _altered(trial, "is corrected to grade 3", "correction", each, grade=3)
    for each in trial.subjects[-1:]:
        for dose in DOSES:
            if dose != each.dose:
                yield _altered(trial, f"is corrected to {dose}", "correction", each, dose=dose)


def voidings(trial):
    for each in trial.subjects[-2:]:
        after = trial._replace(subjects=tuple(one for one in trial.subjects if one != each), voided=each)
        yield Edit(f"void patient {each.number}", after, "correction", was=each, undone_by="data")
    if voided := trial.voided:
        yield enrolled(trial, "store the voided patient again", voided, voided=None)
        renumbered = voided._replace(number=trial.numbered + 1)
        yield enrolled(trial, "store the voided patient under a new number", renumbered, voided=None)


def amendments(trial):
    protocol = trial.protocol
    if trial.last_verdict:
        return
    settings = [
        *(("closed_from", dose) for dose in (20, 40, inf)),
        ("signatures", 3 - protocol.signatures),
        ("needs_approval", not protocol.needs_approval),
        ("most_patients", max(len(trial.subjects), 1) if trial.room else protocol.most_patients + 2),
    ]
    for name, value in settings:
        if value != getattr(protocol, name):
            after = trial._replace(protocol=protocol._replace(**{name: value}), before_amendment=protocol)
            yield Edit(f"amend {name} to {value}", after, "amendment", undone_by="withdrawal")
    if trial.before_amendment:
        after = trial._replace(protocol=trial.before_amendment, before_amendment=None)
        yield Edit("withdraw the amendment", after, "withdrawal", undone_by="amendment")


def sources(trial):
    yield from (FAILED_PULL, WHOLE_PULL)
    for doubt in ("a DLT", "a death"):
        after = trial._replace(doubts=trial.doubts ^ {doubt})
        if doubt in trial.doubts:
            yield Edit(f"the doubt of {doubt} is settled", after)
        else:
            yield Edit(f"an import raises a doubt of {doubt}", after, undone_by="data")


def mishaps(trial):
    yield from (MISMATCH, REBUILD)
    yield Edit("restore", trial, "restore")
    yield Edit("restore, losing a patient", trial._replace(had_before_restore=len(trial.subjects) + 1), "restore")
    if trial.last_verdict:
        yield Edit("the design returns", trial._replace(last_verdict=None))
    else:
        yield Edit("the design goes missing", trial._replace(last_verdict=verdict_on(trial)), undone_by="data")


def dose_signatures(who):
    yield from (Sign(who, "accept"), Sign(who, "accept", reason=None), Sign(who, "override", size=1))
    yield from (Sign(who, "override", dose, size) for dose in DOSES for size in (None, 1, 3))
    yield from (Sign(who, "concur", dose, reason=None) for dose in (None, *DOSES))
    yield Sign(who, "concur", size=1, reason=None)


def halting_signatures(who):
    yield from (Sign(who, "hold"), Sign(who, "stop"), Sign(who, "concur", reason=None))
    for meaning in ("resume", "release"):
        yield from (Sign(who, meaning, *terms) for terms in ((), (10,), (20,), (10, 1)))


CHANGES = (enrolments, outcomes, grades, corrections, voidings, amendments, sources, mishaps)
SIGNATURES = (dose_signatures, halting_signatures)
EVERYTHING = (*CHANGES, *SIGNATURES)


@lru_cache(maxsize=5_000)
def moves_from(trial, families, clinicians):
    changes = [move for family in families if family in CHANGES for move in family(trial)]
    signatures = [move for family in families if family in SIGNATURES for who in clinicians for move in family(who)]
    return tuple(dict.fromkeys([*changes, *signatures]))
