"""Every rule of a protocol, numbered and grouped by what it does."""

from dataclasses import dataclass
from typing import NamedTuple

from app.core.protocol import Protocol
from app.core.rules import Rules
from app.core.safety.catalogue import RULES
from app.core.safety.rule import Ending, Notice, Rule
from app.core.safety.rules import sentinel
from app.core.wording import counted

LIMITS, ENDINGS = "Rules that limit the next dose", "Rules that stop the trial or end enrolment"
CONDUCT, SELECTION, COMMITTEE = "Incomplete cohorts and outcomes", "Rules that limit the MTD", "The safety committee"
OPEN_COHORT, FATAL_TOXICITY, RULING = "open_cohort", "fatal_toxicity", "committee_ruling"


class Clause(NamedTuple):
    group: str
    code: str
    text: str


def _group(rule: Rule) -> str:
    if isinstance(rule, Ending):
        return ENDINGS
    if type(rule).highest_mtd is not Rule.highest_mtd:
        return SELECTION
    return CONDUCT if isinstance(rule, Notice) else LIMITS


def _conduct() -> list[Clause]:
    """What the trial's position enforces, and no class of rule does."""
    return [
        Clause(
            CONDUCT,
            OPEN_COHORT,
            "A cohort is filled at its dose before the next dose is chosen. It is reviewed early if a safety rule "
            "bars its dose, if the known DLTs would mean going down or stopping even were nobody else to have one, or "
            "if the dose has at least 2 DLTs and is over the probability for exclusion. It then closes unless the "
            "review keeps or raises the dose. A clinician may also close it early.",
        ),
        Clause(
            CONDUCT,
            "not_evaluable",
            "A patient who is not evaluable counts neither at their dose nor toward the sample size, and may be "
            "replaced.",
        ),
        Clause(
            CONDUCT,
            "deviation",
            "Patients who are treated otherwise than planned count at the dose that they had. A late or corrected "
            "outcome counts from when it is known, and all the rules are applied again. Later cohorts never reopen a "
            "dose or the trial, but a correction of the data can.",
        ),
        Clause(
            CONDUCT,
            "source_failing",
            "If outcomes are transferred automatically from the clinical database, the dose does not rise by these "
            "rules while that transfer is failing, or shows a DLT that could not be stored.",
        ),
    ]


def _committee(protocol: Protocol) -> list[Clause]:
    signers = counted(protocol.signatures_required, "clinician")
    one_is_enough = " One is enough to hold or stop the trial, or to lower the dose." * (
        protocol.signatures_required > 1
    )
    rule = f"The advice is in force while it awaits signature. To go beyond it takes {signers}."
    if protocol.needs_approval:
        rule = f"Nobody is dosed in a cohort until it has been signed for by {signers}."
    after_a_sentinel = " The same holds for a dose and those above it, after a DLT or grade 4 in its sentinel patient."
    return [
        Clause(COMMITTEE, "signature", f"{rule}{one_is_enough}"),
        Clause(
            COMMITTEE,
            FATAL_TOXICITY,
            "After a fatal (grade 5) toxicity, nobody is dosed until the committee has reviewed it and signed."
            + after_a_sentinel * bool(sentinel.DAYS.of(protocol)),
        ),
        Clause(
            COMMITTEE,
            RULING,
            "The committee may at any time hold the trial until it resumes it, or stop it for good with no MTD.",
        ),
        Clause(
            COMMITTEE,
            "override",
            "With a recorded reason, the committee may set another dose, cohort size or MTD, but never an excluded or "
            "paused dose. A lower dose stands until the evaluable patients that it asks for have had it, or the "
            "committee sets it aside. Signatures for any other dose lapse at a DLT, a grade of 3 or more, a "
            "correction or an amendment, or when the advice changes.",
        ),
        Clause(
            COMMITTEE,
            "amendment",
            "An amendment may change these rules from then on, add doses, or close a dose with all above it. A trial "
            "that has stopped for toxicity can be restarted by an amendment only if it adds a new lowest dose. "
            "Nobody is dosed after that, or after a withdrawn amendment has reopened a dose, until it is signed for.",
        ),
    ]


@dataclass(frozen=True)
class Rulebook:
    clauses: list[Clause]
    """They are numbered from 1."""

    @classmethod
    def of(cls, rules: Rules) -> "Rulebook":
        stated = (Clause(_group(rule), rule.code, " ".join(rule.in_protocol(rules))) for rule in RULES)
        clauses = [*(clause for clause in stated if clause.text), *_conduct(), *_committee(rules.protocol)]
        order = (LIMITS, ENDINGS, CONDUCT, SELECTION, COMMITTEE)
        return cls(sorted(clauses, key=lambda clause: order.index(clause.group)))

    def number(self, code: str) -> int | None:
        """None if the protocol has no such rule."""
        return next((number for number, each in enumerate(self.clauses, 1) if each.code == code), None)

    def codes(self, group: str) -> list[str]:
        return [clause.code for clause in self.clauses if clause.group == group]
