"""One decision, step by step, in the order in which this protocol's rules take effect."""

from collections.abc import Iterator

from app.core.rules import Rules
from app.core.safety.catalogue import TOXICITY_ENDINGS
from app.core.wording import listed
from app.reports.pdf import Step
from app.reports.protocol_rules import ENDINGS, FATAL_TOXICITY, LIMITS, OPEN_COHORT, RULING, Rulebook
from app.reports.protocol_tables import reads_the_counts_alone

# The endings that have a step of their own. Any other is asked about by its number.
_PLACED = {"design_stop", "design_complete", "max_sample_size", "enough_at_dose", "ended_by_amendment"}


def _cited(book: Rulebook, *codes: str) -> str:
    numbers = sorted(filter(None, map(book.number, codes)))
    if len(numbers) > 2 and numbers[-1] - numbers[0] == len(numbers) - 1:
        return f"(rules {numbers[0]} to {numbers[-1]})"
    return f"(rule{'s' * (len(numbers) > 1)} {listed([str(number) for number in numbers])})"


def _waiting(rules: Rules, book: Rulebook) -> Step:
    cited = _cited(book, "pending_outcomes", "pending_responses")
    if rules.design.time_to_event:
        cited = _cited(book, "pending_outcomes", "pending_responses", "dose_paused", "lowest_dose_stop", "model_stop")
        whose = "titration, the design" if rules.protocol.titration else "the design"
        return Step(f"Does {whose} or a rule wait for pending patients {cited}?", "Wait.", "wait")
    awaited = "a response, or a DLT outcome," if rules.design.uses_responses else "a DLT outcome"
    whose = " of an escalation cohort" * bool(rules.backfill)
    answer = "Wait. New patients may be backfilled at open lower doses." if rules.backfill else "Wait."
    return Step(f"Is {awaited}{whose} pending that must be waited for {cited}?", answer, "wait")


def decision_steps(rules: Rules, book: Rulebook) -> Iterator[Step]:
    protocol, design = rules.protocol, rules.design
    selected = "the MTD and the OBD" if rules.obd_design else "the MTD"
    end, stop = f"End enrolment. Once all outcomes are known, select {selected}.", "Stop the trial. Select no dose."
    others = [code for code in book.codes(ENDINGS) if code not in _PLACED]
    stops = [code for code in others if code in TOXICITY_ENDINGS]
    yield Step("A patient is treated, or an outcome becomes known.")
    yield Step(
        f"Has the committee held or stopped the trial, or is a fatal toxicity not yet reviewed "
        f"{_cited(book, FATAL_TOXICITY, RULING)}?",
        "Treat nobody.",
        "exclude",
    )
    yield Step(
        f"Has the cohort places left, and no cause to close early {_cited(book, OPEN_COHORT)}?",
        "Fill it at the same dose.",
        "stay",
    )
    yield Step(f"Exclude any dose that is too toxic, with all above it {_cited(book, 'dose_excluded')}.")
    question = "Is the lowest dose excluded" + ", or does another stopping rule hold" * (len(stops) > 1)
    yield Step(f"{question} {_cited(book, *stops)}?", stop, "exclude")
    yield _waiting(rules, book)
    if book.number("design_stop"):
        when = "After titration, does" if protocol.titration else "Does"
        cited = _cited(book, "design_stop", *["design_complete"] * bool(rules.obd_design))
        yield Step(f"{when} {design.title} stop the trial, with no dose to give {cited}?", stop, "exclude")
    yield Step(
        f"Is the sample size of {protocol.max_sample_size} reached, or has an amendment ended enrolment "
        f"{_cited(book, 'max_sample_size', 'ended_by_amendment')}?",
        end,
        "wait",
    )
    source = "the counts at the current dose" if reads_the_counts_alone(rules) else "the data so far"
    source += ", pooled with any backfilled dose that conflicts" * bool(rules.backfill)
    proposal = f"{design.title} proposes a dose from {source}."
    titration = "During titration, go one level up with one patient, or fill up the dose at which it ends. After it, "
    yield Step(
        titration + proposal if protocol.titration else proposal.replace("the ", "The ", proposal.startswith("the "))
    )
    yield Step(f"Apply every limit on the next dose {_cited(book, *book.codes(LIMITS))}. The lowest holds.")
    if book.number("design_complete") and not rules.obd_design:
        yield Step(f"Is the trial complete by the design's own rule {_cited(book, 'design_complete')}?", end, "wait")
    if book.number("enough_at_dose"):
        yield Step(f"Does the dose stay, with enough patients already {_cited(book, 'enough_at_dose')}?", end, "wait")
    if further := [code for code in others if code not in stops]:
        yield Step(f"Does another rule end enrolment {_cited(book, *further)}?", end, "wait")
    yield Step(
        f"The committee signs this dose or sets another {_cited(book, 'signature', 'override')}. Treat the next "
        f"cohort{', a sentinel patient first at a new dose' * bool(book.number('sentinel'))}.",
        tone="escalate",
    )
