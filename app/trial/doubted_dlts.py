"""What the design would advise if the DLTs that are in doubt were real."""

from collections.abc import Iterable
from dataclasses import replace

from app.core.decision import decide
from app.core.subjects import subject_key
from app.trial.doubts import Doubt
from app.trial.history import History


def highest_dose_if_real(history: History, doubts: Iterable[Doubt]) -> float | None:
    """0 if it would dose nobody. None if no stored patient's DLT is in doubt."""
    keys = {subject_key(name) for each in doubts if each.holds and each.kind == "dlt" for name in each.subjects}
    numbers = (
        [n for n, cohort in history.cohorts().items() if any(s.key in keys for s in cohort.subjects or ())]
        if keys
        else []
    )
    if not numbers:
        return None
    history = history.copy()
    for number in numbers:
        entry = history.entries[number - 1]
        subjects = tuple(
            each.model_copy(update={"outcome": "dlt", "not_evaluable_reason": None}) if each.key in keys else each
            for each in entry.cohort.subjects or ()
        )
        history.replace(
            number, replace(entry, cohort=entry.cohort.model_copy(update={"subjects": subjects}).outcomes())
        )
    decision = decide(history.position)
    amounts = [decision.dose(decision.next_dose).amount] if decision.next_dose else []
    return max([*amounts, *(each.dose.amount for each in decision.backfill)], default=0)
