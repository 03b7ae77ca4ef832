"""The meaning of one cell. A cell with no meaning, or with two, raises BadValue."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

from pydantic import TypeAdapter, ValidationError

from app.core.doses import Dose
from app.core.faults import fault_from_pydantic
from app.core.fields import Name, Reason
from app.core.limits import MAX_COHORTS, MAX_DAYS
from app.core.wording import listed, number
from app.edc.mapping import VALUED_FIELDS, FieldMapping
from app.edc.reading.cells import Cell, MissingCode, Number, quoted, trimmed
from app.edc.reading.units import looks_like_unit, same_unit
from app.edc.reading.words import NO, NO_OF, NOT_EVALUABLE, PENDING, UNKNOWN, YES, YES_OF, as_word
from app.edc.records import Answer

_DECIMAL = re.compile(r"(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][+-]?[0-9]{1,3})?")
_GROUPED = re.compile(r"([1-9][0-9]{0,2}([., '\u2019])[0-9]{3}(?:\2[0-9]{3})*)(?:(?!\2)[.,]([0-9]+))?")
_QUANTITY = re.compile(r"([0-9.,](?:[0-9.,'\u2019]| (?=[0-9]{3}))*(?:[eE][+-]?[0-9]+)?) ?(.*)")
_PREFIX = {"cohort": r"^cohort ?", "dose_level": r"^(?:dose level|level|dl) ?"}
_FORMULA_ERROR = re.compile(r"#(?:N/A|[A-Z/0]+[!?])")
# Not NFKC, which would also turn 10 with a superscript 6 into 106.
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_LONGEST_NUMBER = 120
_LABELLED = "the dose labelled"
_POWER_OF_TEN = re.compile(r"(?<=[0-9]) ?[x*\u00d7] ?10(?:\^|\*\*|e)([0-9]{1,2})", re.IGNORECASE)
_adapter = cache(TypeAdapter[str])


class BadValue(Exception):
    """Its message goes on from the value: "is not a number."."""


def readings(text: str, *, point_is_decimal: bool = False) -> set[float]:
    """Every number that the text may mean: 1,250 is both 1.25 and 1250."""
    found = set()
    if _DECIMAL.fullmatch(text):
        found.add(float(text.replace(",", ".")))
        if point_is_decimal and "," not in text:
            return found
    if grouped := _GROUPED.fullmatch(text):
        found.add(float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}"))
    return found


class Meanings:
    """Reads cells by one trial's words and ladder."""

    def __init__(self, mapping: FieldMapping, doses: Sequence[Dose]) -> None:
        self._doses = doses
        self._own_words: dict[str, Answer] = {as_word(word): "yes" for word in mapping.yes}
        self._own_words.update({as_word(word): "no" for word in mapping.no})
        self._values = {field: mapping.values_of(field) for field in VALUED_FIELDS}
        self._blanks = set(map(as_word, mapping.blank))
        self._not_evaluable = NOT_EVALUABLE | set(map(as_word, mapping.not_evaluable))
        self._levels = {_as_label(dose.label): level for level, dose in enumerate(doses, start=1) if dose.label}
        for word in UNKNOWN | NOT_EVALUABLE:
            if self._own_words.pop(word, None) and word in UNKNOWN:
                self._blanks.add(word)

    @property
    def unit(self) -> str:
        return self._doses[0].unit

    def is_blank(self, cell: Cell) -> bool:
        is_listed = self._blanks and (as_word(cell.text) in self._blanks or as_word(cell.label or "") in self._blanks)
        return bool(is_listed) or isinstance(cell.text, MissingCode)

    def says_not_evaluable(self, cell: Cell) -> bool:
        return not self._not_evaluable.isdisjoint((as_word(cell.text), as_word(cell.label or "")))

    def other_reading(self, cell: Cell, level: int) -> str | None:
        """Another dose that a value which was read as this level could mean."""
        if self._meant("dose_level", cell):
            return None
        text = cell.label or cell.text
        is_bare = re.fullmatch(r"[0-9.,]+", _plain(text))
        if _as_label(text) in self._levels:
            named = self._named_by("dose_level", text) if is_bare else None
            return f"level {named}" if named and named != level and named <= len(self._doses) else None
        for dose in self._doses:
            own = dose.label and self.number_in(dose.label)
            if own == self.number_in(text) and dose is not self._doses[level - 1] and own is not None:
                return f"{_LABELLED} {dose.label}"
        with suppress(BadValue):
            if is_bare and (other := self._level_of_amount(text, None)) != level:
                return str(self._doses[other - 1])
        return None

    def is_counted(self, cell: Cell) -> bool:
        """Whether a level was read as a place on the ladder, and not by a label or by the mapping."""
        return not self._meant("dose_level", cell) and not self.is_label(cell.label or cell.text)

    def is_label(self, text: str) -> bool:
        return _as_label(text) in self._levels

    def is_number_of_another_label(self, cell: Cell, level: int) -> bool:
        return (self.other_reading(cell, level) or "").startswith(_LABELLED)

    def number_in(self, label: str) -> int | None:
        match = re.fullmatch(rf"(?:{_PREFIX['dose_level']})?(-?[0-9]{{1,9}})", as_word(label))
        return int(match[1]) if match else None

    def read(self, field: str, cell: Cell) -> str | float:
        if field in VALUED_FIELDS and (meant := self._meant(field, cell)):
            return self._level_of_amount(meant, None) if field == "dose" else self._ordinal(field, Cell(meant, ()))
        match field:
            case "subject":
                if _FORMULA_ERROR.fullmatch(trimmed(cell.text)):
                    raise BadValue("is a formula error.")
                return checked_text(Name, cell.text)
            case "reason":
                return checked_text(Reason, cell.label or cell.text)
            case "dose_level" if level := self._levels.get(_as_label(cell.label or cell.text)):
                return level
            case "cohort" | "dose_level":
                return self._ordinal(field, cell)
            case "dose":
                return self._dose(cell)
            case "follow_up_days":
                return _days(cell.label or cell.text, cell.unit)
        return self._answer(field, cell)

    def _meant(self, field: str, cell: Cell) -> str | None:
        values = self._values[field]
        value = values.get(as_word(cell.label or cell.text), values.get(as_word(cell.text))) if values else None
        return None if value is None else Number(f"{value:.15g}")

    def is_mapped(self, field: str, cell: Cell) -> bool:
        return self._meant(field, cell) is not None

    def amount(self, field: str, cell: Cell) -> float | None:
        """Of a dose or a level, whether or not it is on the ladder. None if the cell gives none."""
        with suppress(BadValue):
            return self._doses[int(self.read(field, cell)) - 1].amount
        meant = self._meant(field, cell)
        with suppress(BadValue):
            if field == "dose" or meant == "0":
                amounts, unit = _quantity(meant or cell.label or cell.text, self.unit)
                return min(amounts) if not unit or looks_like_unit(unit) else None
        return None

    def amount_at(self, level: int | None) -> float | None:
        return self._doses[level - 1].amount if level else None

    def level_of(self, amount: float | None) -> int | None:
        return (self._level_at(amount) or None) if amount else None

    def _dose(self, cell: Cell) -> int:
        text = cell.label or cell.text
        labelled = self._levels.get(_as_label(text))
        if not labelled and not re.search("[0-9]", text) and cell.label:
            raise BadValue("is a code for a word, not an amount. Give the ladder's doses these words as labels.")
        try:
            level = self._level_of_amount(text, getattr(text, "unit", None) or cell.unit)
        except BadValue:
            if not labelled:
                raise
            return labelled
        if labelled not in (None, level):
            raise BadValue(f"is both the amount of level {level} and the label of level {labelled}. Add its unit.")
        return level

    def word(self, field: str, text: str) -> Answer | None:
        word = as_word(text)
        if word in PENDING:
            return "blank"
        if word in YES or word in YES_OF[field]:
            return "yes"
        return "no" if word in NO or word in NO_OF[field] else self._own_words.get(word)

    def negated_word(self, field: str, text: str) -> Answer | None:
        """Under a negative heading. A mapping's own word is unclear: it could answer the heading or the field."""
        word = as_word(text)
        if word in YES or word in NO:
            return "no" if word in YES else "yes"
        return None if word in self._own_words else self.word(field, text)

    def _answer(self, field: str, cell: Cell) -> Answer:
        if cell.negative:
            if (answer := self.negated_word(field, cell.label or cell.text)) is None:
                raise BadValue("is unclear under a negative heading. Write yes or no.")
        elif cell.label is None:
            answer = self.word(field, cell.text)
        else:
            # The label decides, since a list may run "1, No | 2, Yes" or "0, Not assessed".
            answer, own = self.word(field, cell.label), self._own_words.get(as_word(cell.text))
            if answer and own and answer != own:
                raise BadValue(f"means {own} by the mapping, which its label contradicts.")
            answer = answer or own
        if answer is None and as_word(cell.label or cell.text) in UNKNOWN:
            raise BadValue(
                "is not an answer. If there is none yet, add it to the mapping's blank (“Words for a missing value”). "
                "It then never counts as a no."
            )
        if answer is None:
            raise BadValue("is neither yes nor no. Correct it, or say in the mapping what it means.")
        return answer

    def _ordinal(self, field: str, cell: Cell) -> int:
        if cell.unit:
            raise BadValue(f"is in {quoted(cell.unit)}, so it is not a level. Map amounts to dose.")
        highest = MAX_COHORTS if field == "cohort" else len(self._doses)
        value = _whole(field, cell.text, highest)
        if cell.label is not None and self._named_by(field, cell.label) not in (None, value):
            raise BadValue("is a code that differs from the number in its label.")
        return value

    def _named_by(self, field: str, label: str) -> int | None:
        if match := re.match(rf"(?:{_PREFIX[field]}(-?[0-9]{{1,9}})|(-?[0-9]{{1,9}})$)", as_word(label)):
            return int(match[1] or match[2])
        if field == "dose_level":
            with suppress(BadValue):
                return self._level_of_amount(label, None)
        return None

    def _level_of_amount(self, text: str, stated_unit: str | None) -> int:
        unit = self._doses[0].unit
        amounts, own_unit = _quantity(text, unit)
        for given in (stated_unit, own_unit):
            if given and not same_unit(given, unit):
                advice = " Say what it stands for in the mapping (values)." * given.startswith(f"{unit} ")
                raise BadValue(f"is in {quoted(given)}, but the ladder is in {unit!r}.{advice}")
        ladder = listed([number(dose.amount) for dose in self._doses])
        amount = _only(amounts, lambda value: bool(self._level_at(value)), f"is not on the ladder: {ladder} {unit}.")
        return self._level_at(amount)

    def _level_at(self, amount: float) -> int:
        # A spreadsheet keeps 15 digits, so 0.1 * 3 has to be 0.3.
        gap, level = min((abs(dose.amount - amount), level) for level, dose in enumerate(self._doses, start=1))
        return level if math.isfinite(amount) and gap <= amount * 1e-14 else 0


def checked_text(kind: Any, text: str) -> str:
    try:
        return _adapter(kind).validate_python(trimmed(text))
    except ValidationError as error:
        raise BadValue(f"cannot be used. {fault_from_pydantic(error.errors()[0]).detail}") from None


def _as_label(text: str) -> str:
    return as_word(text).replace(" ", "").replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")


def _plain(text: str) -> str:
    return " ".join(trimmed(text).translate(_FULL_WIDTH).split())


def _quantity(text: str, expected_unit: str) -> tuple[set[float], str]:
    # Cutting the expected unit off first lets it start with a digit, as 10^6 cells does.
    spaced = _plain(text).removesuffix(f" {expected_unit}")
    if not expected_unit[:1].isdigit() and "10" not in expected_unit:
        spaced = _POWER_OF_TEN.sub(r"e\1", spaced)
    match = _QUANTITY.fullmatch(spaced) if len(spaced) <= _LONGEST_NUMBER else None
    if match and (found := readings(match[1], point_is_decimal=isinstance(text, Number))):
        return found, match[2]
    raise BadValue("is not a number of 0 or more.")


def _only(found: set[float], fits: Callable[[float], bool], otherwise: str) -> float:
    fitting = sorted(filter(fits, found))
    if len(fitting) > 1:
        raise BadValue(f"could be {' or '.join(map(number, fitting))}. Write it so that only one can be meant.")
    if not fitting:
        raise BadValue(otherwise)
    return fitting[0]


def _whole(field: str, text: str, highest: int) -> int:
    digits = re.sub(_PREFIX[field], "", _plain(text).lower())
    found = readings(digits, point_is_decimal=isinstance(text, Number)) if len(digits) <= _LONGEST_NUMBER else set()
    expected = f"is not a {field.replace('_', ' ')} from 1 to {highest}."
    return int(_only(found, lambda value: value.is_integer() and 1 <= value <= highest, expected))


def _days(text: str, stated_unit: str | None) -> float:
    found, own_unit = _quantity(text, "days")
    for given in (stated_unit, own_unit):
        if given and given.lower() not in ("d", "day", "days"):
            raise BadValue(f"is in {quoted(given)}, not in days.")
    return _only(found, lambda value: value <= MAX_DAYS, f"is more than {MAX_DAYS} days.")
