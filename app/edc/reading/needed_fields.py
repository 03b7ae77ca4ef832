"""What a source lacks of the optional fields on which its trial's decisions rest."""

from collections.abc import Mapping, Sequence

from app.core.wording import some_of
from app.edc.reading.cells import quoted
from app.edc.reading.columns import Columns
from app.edc.reading.notes import AS_NO_BEARING, Notes
from app.edc.records import SubjectRecord

_WITHOUT = {
    "response": "The design reads responses, and no response column was read. Those not yet recorded stay pending.",
    "worst_grade": "Titration counts grade 2 toxicity, and no worst_grade column or graded adverse-event log was read.",
    "backfill": "The design backfills, and neither a backfill column nor dates of dosing were read, so a new cohort "
    "counts as an escalation cohort.",
}
_WHAT = {"response": "responses, which the design reads", "worst_grade": "grades, which can end titration"}


def note_what_is_lacking(notes: Notes, names: Mapping[str, str], *, changes_only: bool) -> None:
    """`names` has the source's name for each field that was read."""
    read = {*names, *["backfill"] * ("dosed_on" in names)}
    if not changes_only:
        notes.warnings += [_WITHOUT[field] for field in notes.mapping.needed if field not in read]
    columns = Columns(notes.mapping)
    for name in (each.name for each in notes.unread if each.kind == "column"):
        if field := columns.resembled_field(name):
            text = f"The column {quoted(name)} was not read, and may hold {_WHAT[field]}. If so, map it as {field}."
            notes.doubt_about(name, text)
        elif columns.is_unread_worst_grade(name):
            notes.warnings.append(
                f"The column {quoted(name)} was not read, so no grade of 3 or more in it is flagged. "
                f"Map it as worst_grade, or mark it {AS_NO_BEARING}."
            )


def note_grades_from_events(notes: Notes, records: Sequence[SubjectRecord], name: str, *, changes_only: bool) -> None:
    if changes_only:
        return
    if ungraded := [each.id for each in records if each.grade_is_a_minimum and "worst_grade" not in each.details]:
        notes.doubt(f"The worst grade is not known, as an event has no {quoted(name)}: {some_of(ungraded)}.")
    if clear := [each.id for each in records if each.details.get("worst_grade") == 0]:
        notes.remarks.append(f"The worst grade is taken as 0, as the log has no toxicity for {some_of(clear)}.")
