"""A level that comes with no amount, on a ladder whose labels may be numbered otherwise."""

import re
from collections.abc import Sequence

from app.core.doses import Dose
from app.core.wording import some_of
from app.edc.reading.cells import Cell, shown
from app.edc.reading.notes import Notes
from app.edc.reading.values import Meanings
from app.edc.reading.words import as_word

_SAY_WHAT_IT_MEANS = "under “Names of doses or cohorts” in the mapping (values)"


def check_level(cell: Cell, level: int, doses: Sequence[Dose], meanings: Meanings, notes: Notes) -> None:
    other = meanings.other_reading(cell, level)
    is_counted = meanings.is_counted(cell) and all(meanings.number_in(dose.label or "") != level for dose in doses)
    out_of_step = [
        dose.label
        for place, dose in enumerate(doses, start=1)
        if dose.label and meanings.number_in(dose.label) not in (place, dose.amount) and re.search("[0-9]", dose.label)
    ]
    stem = _stem(cell.label or cell.text)
    if other and notes.mapping.dose_level is None:
        advice = "Give the amount, or name this column as the mapping's dose_level or dose."
        notes.fault(cell.path, f"{shown(cell)} could be {doses[level - 1]} or {other}. {advice}")
    elif is_counted and stem and stem in map(_stem, out_of_step):
        labels = some_of([dose.label for dose in doses if dose.label])
        advice = f"Correct it, or say what it means {_SAY_WHAT_IT_MEANS}."
        notes.fault(cell.path, f"{shown(cell)} is none of the ladder's labels: {labels}. {advice}")
    elif meanings.is_number_of_another_label(cell, level) or (
        is_counted and any(meanings.number_in(label) is not None for label in out_of_step)
    ):
        advice = f"The ladder's labels are numbered otherwise: say what each level means {_SAY_WHAT_IT_MEANS}."
        notes.doubt(f"Levels were counted from the lowest dose, {doses[0]}, as 1. {advice}")


def _stem(label: str) -> str:
    """The letters before its number. "Level" and "dose level" are spellings of DL."""
    letters = "".join(filter(str.isalpha, re.split("[0-9]", as_word(label))[0]))
    return "dl" if letters in ("level", "doselevel") else letters
