"""What a source holds outside the events that the mapping names."""

from app.edc.reading.assembly import Assembly
from app.edc.reading.cells import Cell, RawSubject, quoted
from app.edc.reading.notes import some_of

_OUTCOME_FIELDS = ("dlt", "evaluable", "follow_up_days")
_DOSE_FIELDS = ("dose", "dose_level")


class EventsLeftOut:
    def __init__(self, assembly: Assembly) -> None:
        self._assembly = assembly
        self._doses: list[tuple[RawSubject, str, Cell]] = []
        self._dlts: dict[str, dict[str, RawSubject]] = {}

    def note(self, event: str, subject_id: str, raw: RawSubject, field: str, cell: Cell) -> None:
        if field in _DOSE_FIELDS:
            self._doses.append((raw, field, cell))
        elif field not in _OUTCOME_FIELDS:
            raw.add(field, cell)
        else:
            self._assembly.leave_unread("event", event)
            if field == "dlt" and self._is_yes(cell):
                self._dlts.setdefault(event, {})[subject_id[:64]] = raw

    def _is_yes(self, cell: Cell) -> bool:
        return self._assembly.meanings.word("dlt", cell.label or cell.text) == "yes"

    def conclude(self) -> None:
        # A dose may be reduced in a later cycle, so one from elsewhere serves only where the event has none.
        lacking = [each for each in self._doses if not any(map(each[0].filled, _DOSE_FIELDS))]
        for raw, field, cell in lacking:
            raw.add(field, cell)
        for event, subjects in self._dlts.items():
            if names := [name for name, raw in subjects.items() if not any(map(self._is_yes, raw.filled("dlt")))]:
                self._assembly.doubt_about(
                    event, f"The event {quoted(event)} was not read, and has a DLT for {some_of(names)}."
                )
