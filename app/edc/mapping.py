"""Where a trial's data is in its EDC's exports."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StringConstraints, field_validator, model_validator

from app.core.faults import Fault, as_validation_errors, refuse
from app.core.fields import Model, Name, Switch, Title, if_given
from app.core.protocol import Protocol
from app.core.rules import can_run, rules_for
from app.edc.reading.words import NO, NO_OF, NOT_EVALUABLE, PENDING, UNKNOWN, YES, YES_OF, as_word, folded

FIELDS = ("subject", "cohort", "dose_level", "dose", "dlt", "evaluable", "follow_up_days", "backfill", "reason")
DETAIL_FIELDS = (
    "dosed_on",
    "assessed_on",
    "site",
    "dlt_term",
    "dlt_grade",
    "dlt_onset_on",
    "worst_grade",
    "response",
    "not_evaluable_reason",
)
VALUED_FIELDS = ("cohort", "dose", "dose_level")
ALL_FIELDS = (*FIELDS, "unit", *DETAIL_FIELDS)

Meant = Annotated[float, Field(strict=True, ge=0)]
OwnValues = Annotated[dict[Title, Meant], Field(max_length=200)]
_DATE_ORDERS: tuple[Literal["dmy", "mdy", "ymd"], ...] = ("dmy", "mdy", "ymd")
Words = Annotated[tuple[Name, ...], Field(max_length=20)]
ResponseWords = Annotated[dict[Title, Literal["yes", "no", "pending"]], Field(max_length=50)]
Value = Annotated[
    str,
    StringConstraints(strict=True, strip_whitespace=True, max_length=300, pattern=r"^[^\x00]*$"),
    BeforeValidator(lambda value: f"{value:.15g}" if type(value) in (int, float) and abs(value) < 1e15 else value),
]
Values = Annotated[
    tuple[Value, ...],
    Field(min_length=1, max_length=100),
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
]
_USUAL_WINDOW = 28.0


class FieldMapping(Model):
    """Each is a column's heading, an ODM ItemOID or a REDCap field. Those left out go by their usual names."""

    subject: Title | None = None
    cohort: Title | None = None
    dose_level: Title | None = None
    dose: Title | None = None
    """An amount, such as `20` or `20 mg`."""
    dlt: Title | None = None
    evaluable: Title | None = None
    follow_up_days: Title | None = None
    backfill: Title | None = None
    reason: Title | None = None
    """Why a subject's data changed. It is read only if it is named here."""
    unit: Title | None = None
    """The dose's, which must be the ladder's."""
    dosed_on: Title | None = None
    """With it, no cohort is needed."""
    assessed_on: Title | None = None
    dlt_term: Title | None = None
    dlt_grade: Title | None = None
    dlt_onset_on: Title | None = None
    site: Title | None = None
    """Read only if it is named here, as `not_evaluable_reason` is."""
    worst_grade: Title | None = None
    """This and `response` go by their usual names only where the protocol uses them."""
    response: Title | None = None
    not_evaluable_reason: Title | None = None
    stopped_on: Title | None = if_given()
    """The day on which a patient left treatment. This and `died_on` are held against the DLT window, and not stored."""
    died_on: Title | None = if_given()

    where: Annotated[dict[Title, Values], Field(max_length=20)] = Field(
        default_factory=dict, exclude_if=lambda columns: not columns
    )
    """By column: the values whose rows are kept, such as `{"EXTRT": ["XYZ"]}`. A table that lacks it is left whole."""
    dose_taken: Literal["first", "highest"] | None = if_given()
    """Which of a patient's doses inside the DLT window is under test. The window opens with the first."""
    date_format: Name | None = None
    """The order of a date's parts, as in `DD/MM/YYYY`, `mdy` or `%d.%m.%y`."""
    values: Annotated[dict[Title, Meant | OwnValues], Field(max_length=200)] = Field(default_factory=dict)
    """What a cell's text stands for: an amount, a level or a cohort's number, by the column that it is in.
    A dose of 0 is placebo.
    Under the key `dose`, `dose_level` or `cohort`, an object of them is for that column alone."""
    yes: Words = ()
    """More words or codes that mean yes."""
    no: Words = ()
    blank: Words = ()
    """Words or codes that mean that there is no value, in any column but the id's, such as `NA` or `999`."""
    not_evaluable: Words = ()
    """More words or codes that, in the DLT column, mean not evaluable."""
    responses: ResponseWords = Field(default_factory=dict, exclude_if=lambda words: not words)
    """What each word or code of the response column counts as, such as `{"PR": "yes", "SD": "no"}`."""
    no_is_final: Switch = False
    """The source says "no DLT" only once a patient's window is complete."""
    blank_is_no: Switch = False
    """The DLT flag is Y or blank. A blank is "no DLT" for a patient who is evaluable, or whose window is complete."""
    one_row_per: Literal["subject", "event"] | None = None
    """In an adverse-event log, any yes is a DLT. By default a listing is one if it has the column AETERM or AEDECOD."""
    ignore: Annotated[tuple[Title, ...], Field(max_length=300)] = ()
    """Columns, worksheets, events and studies that bear on no dose or outcome. A death in one is still found."""
    sheet: Title | None = None
    """The worksheet to read, if several hold a listing."""
    event: Title | None = None
    """The only REDCap event or ODM StudyEventOID from which outcomes are taken."""
    events: Annotated[tuple[Title, ...], Field(max_length=50)] = ()
    """Several of them. A DLT in any counts."""

    @field_validator("values", mode="before")
    @classmethod
    def _hold_numbers(cls, values: Any) -> Any:
        """Checked here, since a failure of the union would be worded by its members' type names."""
        with as_validation_errors():
            refuse(_number_faults(values, ()) if isinstance(values, dict) else ())
        return values

    @model_validator(mode="after")
    def _is_unambiguous(self) -> Self:
        with as_validation_errors():
            refuse([*self._name_faults(), *self._word_faults(), *self._format_faults(), *self._response_faults()])
        return self

    def names(self) -> dict[str, str]:
        """The source's name for each field that is mapped."""
        return {field: name for field in ALL_FIELDS if (name := getattr(self, field)) is not None}

    @property
    def needed(self) -> tuple[str, ...]:
        """The optional fields on which the trial's decisions rest."""
        return ()

    @property
    def window(self) -> float:
        """The days in which a row bears on the dose. A usual first cycle, where the protocol names none."""
        return _USUAL_WINDOW

    def under(self, protocol: Protocol) -> "FieldMapping":
        """For reading one trial's data, not for storing."""
        uses = {}
        if can_run(protocol):
            rules = rules_for(protocol)
            uses = {
                "worst_grade": rules.reads_grades,
                "response": rules.reads_responses,
                "backfill": bool(rules.backfill),
            }
        used, days = tuple(field for field in uses if uses[field]), protocol.dlt_window_days or _USUAL_WINDOW
        return _TrialMapping.model_construct(**dict(self), used=used, days=days)

    @property
    def outcome_events(self) -> tuple[str, ...]:
        return (self.event, *self.events) if self.event else self.events

    @property
    def date_order(self) -> Literal["dmy", "mdy", "ymd"] | None:
        letters = "".join(dict.fromkeys(letter for letter in (self.date_format or "").lower() if letter in "dmy"))
        return next((order for order in _DATE_ORDERS if order == letters), None)

    def values_of(self, field: str) -> dict[str, float]:
        """A number that stands for a dose is not meant for the cohort that has the same number."""
        shared = {
            as_word(text): value
            for text, value in self.values.items()
            if not isinstance(value, dict) and not (field == "cohort" and as_word(text).isdecimal())
        }
        own = self.values.get(field)
        return shared | ({as_word(text): value for text, value in own.items()} if isinstance(own, dict) else {})

    def _format_faults(self) -> Iterator[Fault]:
        for name, value in self.values.items():
            if isinstance(value, dict) and name not in VALUED_FIELDS:
                yield Fault(("values", name), "Must be a number, unless the key is dose, dose_level or cohort.")
        if self.date_format and not self.date_order:
            yield Fault(("date_format",), "Give the order of day, month and year, as in DD/MM/YYYY.")

    def _response_faults(self) -> Iterator[Fault]:
        settled = dict.fromkeys(YES | YES_OF["response"], "yes") | dict.fromkeys(NO | NO_OF["response"], "no")
        # A list of categories may be numbered in any order.
        settled = {word: answer for word, answer in settled.items() if not word.isdecimal()}
        settled |= dict.fromkeys(UNKNOWN | PENDING | set(map(as_word, self.blank)), "pending")
        for word, answer in self.responses.items():
            if (meaning := settled.setdefault(as_word(word), answer)) != answer:
                yield Fault(("responses", word), f"{word!r} already means {meaning}.")

    def guesses(self) -> Iterator[Fault]:
        """Refused in a new mapping. In one that is stored, these words are passed over."""
        for field, words in (("yes", self.yes), ("no", self.no)):
            for index, word in enumerate(words):
                if as_word(word) in UNKNOWN:
                    yield Fault((field, index), f"{word!r} is not an answer. List it under blank.")
                elif as_word(word) in NOT_EVALUABLE:
                    yield Fault((field, index), f"{word!r} is read as not evaluable, and needs no mapping.")

    def _name_faults(self) -> Iterator[Fault]:
        field_of: dict[str, str] = {}
        for field, name in self.names().items():
            if (first := field_of.setdefault(folded(name), field)) != field:
                yield Fault((field,), f"{name!r} is already mapped to {first}.")

    def _word_faults(self) -> Iterator[Fault]:
        means_no = NO.union(*NO_OF.values())
        means_yes = YES.union(*YES_OF.values(), map(as_word, self.yes))
        for field, words, opposite, taken in (("yes", self.yes, "no", means_no), ("no", self.no, "yes", means_yes)):
            for index, word in enumerate(words):
                if as_word(word) in taken:
                    yield Fault((field, index), f"{word!r} already means {opposite}.")
                elif as_word(word) in PENDING:
                    yield Fault((field, index), f"{word!r} means that there is no answer yet.")
        answers = means_no | means_yes | set(map(as_word, self.no))
        for field, words in (("blank", self.blank), ("not_evaluable", self.not_evaluable)):
            yield from (
                Fault((field, i), f"{w!r} already means yes or no.")
                for i, w in enumerate(words)
                if as_word(w) in answers - NOT_EVALUABLE
            )


def _number_faults(values: dict[Any, Any], path: tuple[str, ...]) -> Iterator[Fault]:
    for text, value in values.items():
        if isinstance(value, dict) and not path:
            yield from _number_faults(value, (str(text),))
        elif type(value) not in (int, float) or not 0 <= value < 1e300:
            yield Fault(
                (*path, str(text)), "Must be a number: an amount, a level, a cohort's number, or 0 for placebo."
            )


class _TrialMapping(FieldMapping):
    used: tuple[str, ...]
    days: float

    @property
    def window(self) -> float:
        return self.days

    @property
    def needed(self) -> tuple[str, ...]:
        return self.used
