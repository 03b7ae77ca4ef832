"""A cohort that was stored as counts, beside the subjects that a source now names for it."""

from collections.abc import Iterator

from app.core.cohorts import FURTHER_COUNTS, Cohort
from app.core.faults import Fault
from app.core.rules import rules_for
from app.core.wording import counted
from app.trial.history import History

_WORDS = {"responses": "with a response", "responses_with_dlt": "with both", "grade2": "with grade 2 and no DLT"}


def _further(cohort: Cohort) -> dict[str, int | None]:
    """None for a count that is not known, as when some of the subjects lack the field."""
    if cohort.subjects is None:
        return {name: getattr(cohort, name) for name in FURTHER_COUNTS}
    evaluable = [each for each in cohort.subjects if each.outcome in ("dlt", "no_dlt")]
    answers = {
        "responses": [each.response for each in evaluable],
        "responses_with_dlt": [each.response for each in evaluable if each.outcome == "dlt"],
        "grade2": [
            None if each.worst_grade is None else each.worst_grade >= 2 for each in evaluable if each.outcome != "dlt"
        ],
    }
    return {name: None if None in each else each.count(True) for name, each in answers.items()}


def _counts(cohort: Cohort) -> tuple[object, ...]:
    return cohort.dose_level, cohort.backfill, cohort.tally.evaluable, cohort.tally.dlts, cohort.tally.pending


def replaced_counts(history: History, old: Cohort, new: Cohort) -> str | None:
    """None if the subjects bear out every count that is stored."""
    stored = {name: count for name, count in _further(old).items() if count is not None}
    if _counts(old) == _counts(new) and stored.items() <= _further(new).items():
        return None
    before, after = (_in_words(history, cohort, list(stored)) for cohort in (old, new))
    return f"the stored counts ({before}) with the source's ({after})"


def lost_counts(history: History, number: int, new: Cohort) -> Iterator[Fault]:
    """No reason makes up for these: to forget grade 2 toxicity could start titration again."""
    old, subjects = history.cohort(number), new.subjects or ()
    rules = rules_for(history.protocol) if history.can_be_run else None
    shown = {
        "responses": sum(each.response is True for each in subjects),
        "grade2": sum((each.worst_grade or 0) >= 2 and each.outcome != "dlt" for each in subjects),
    }
    uses = (
        ("responses", "response", not rules or rules.reads_responses),
        ("grade2", "worst_grade", not rules or rules.reads_grades),
    )
    for name, field, is_used in uses:
        if is_used and _further(new)[name] is None and shown[name] < (count := getattr(old, name) or 0):
            yield Fault(
                ("cohorts", number),
                f"Cohort {number} is stored with {counted(count, 'patient')} {_WORDS[name]}, and the source does not "
                f"say who. Give each subject's {field}, or PUT the cohort to correct its counts.",
            )


def _in_words(history: History, cohort: Cohort, names: list[str]) -> str:
    tally, dose, further = cohort.tally, history.protocol.dose(cohort.dose_level), _further(cohort)
    text = f"{counted(tally.dlts, 'DLT')} in {counted(tally.evaluable, 'evaluable patient')} at {dose}"
    text += "".join(f", {'an unknown number' if further[n] is None else further[n]} {_WORDS[n]}" for n in names)
    return text + (f", {tally.pending} pending" if tally.pending else "") + (", backfill" if cohort.backfill else "")
