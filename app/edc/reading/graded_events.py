"""The worst grade of each patient, where a source grades every adverse event."""

import re
from collections.abc import Mapping, Sequence

from app.edc.reading.cells import RawSubject
from app.edc.reading.words import as_word, squeezed

_NO_EVENT = ("none", "na", "n/a", "nan", "null", ".", "-")
_OF_THE_PATIENT = re.compile("worst|max|highest")
_OF_DLTS_ALONE = re.compile("dlt|limiting")


class GradedEvents:
    def __init__(self, subjects: Sequence[RawSubject], names: Mapping[str, str], *, has_event_log: bool) -> None:
        field = "worst_grade" if "worst_grade" in names else "dlt_grade"
        heading = squeezed(names.get(field, ""))
        in_events = [cell.is_event for raw in subjects for cell in raw.filled(field)]
        self._is_log = any(in_events) or (has_event_log and not in_events)
        self._signs = ("dlt_term",) if "dlt_term" in names else ("dlt", "dlt_onset_on")
        is_of_events = (self._is_log or heading.endswith("aetoxgr")) and not (
            _OF_THE_PATIENT if field == "worst_grade" else _OF_DLTS_ALONE
        ).search(heading)
        self.field = field if heading and is_of_events else None
        """The one that holds the events' grades, if any does."""

    def events_of(self, raw: RawSubject) -> set[object]:
        """Their rows, graded or not."""
        # Without terms, a row with a blank flag may be an event all the same.
        signs = [cell for field in self._signs for cell in raw.cells.get(field, ()) if cell.is_event]
        cells = (*signs, *raw.filled(self.field or ""))
        return {cell.instance for cell in cells if as_word(cell.text) not in _NO_EVENT}

    def shows_no_event(self, raw: RawSubject) -> bool:
        return self._is_log and not self.events_of(raw)
