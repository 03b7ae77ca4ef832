"""Where a trial's data is in its EDC's exports."""

from typing import Annotated

from pydantic import Field

from app.core.fields import Model, Name, Title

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
    sheet: Title | None = None
    """The worksheet to read, if several hold a listing."""
    event: Title | None = None
    """The only REDCap event or ODM StudyEventOID from which outcomes are taken."""
