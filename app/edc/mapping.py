"""Where a trial's data is in its EDC's exports."""

from collections.abc import Iterator
from typing import Annotated, Self

from pydantic import Field, model_validator

from app.core.faults import Fault, as_validation_errors, refuse
from app.core.fields import Model, Name, Title
from app.edc.reading.words import NO, NO_OF, PENDING, YES, YES_OF, as_word, folded

FIELDS = ("subject", "cohort", "dose_level", "dose", "dlt", "evaluable", "follow_up_days", "backfill", "reason")

Words = Annotated[tuple[Name, ...], Field(max_length=20)]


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

    yes: Words = ()
    """More words or codes that mean yes."""
    no: Words = ()
    ignore: Annotated[tuple[Title, ...], Field(max_length=50)] = ()
    """Headings that speak of evaluability or backfill but hold neither, such as `Evaluable for response`."""
    sheet: Title | None = None
    """The worksheet to read, if several hold a listing."""
    event: Title | None = None
    """The only REDCap event or ODM StudyEventOID from which outcomes are taken."""

    @model_validator(mode="after")
    def _is_unambiguous(self) -> Self:
        with as_validation_errors():
            refuse([*self._name_faults(), *self._word_faults()])
        return self

    def names(self) -> dict[str, str]:
        """The source's name for each field that is mapped."""
        return {field: name for field in FIELDS if (name := getattr(self, field)) is not None}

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
