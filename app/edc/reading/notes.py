"""What a reader has to say besides its records: faults, warnings, findings, and what it left unread."""

from collections.abc import Sequence
from typing import Literal

from app.core.faults import Fault, InvalidInput, Path
from app.edc.limits import MAX_FAULTS
from app.edc.mapping import FieldMapping
from app.edc.reading.cells import fault_at
from app.edc.reading.words import folded
from app.edc.records import Finding, Stored, Unread

_MAX_UNREAD = 1000
# Each gives a setting as the form shows it, and as the API names it.
IF_NO_IS_FINAL = (
    "If the source says “no DLT” only once a patient's window is complete, tick that in the mapping (no_is_final)."
)
AS_NO_BEARING = "as “No bearing” in the mapping (ignore)"


class Notes:
    """Keeps going after a fault, so that one refusal can list them all."""

    def __init__(self, mapping: FieldMapping, stored: Stored) -> None:
        self.mapping, self.stored = mapping, stored.subjects
        self.warnings: list[str] = []
        self.remarks: list[str] = []
        self.findings: list[Finding] = []
        self.left_out: Sequence[tuple[str, str]] = ()
        self.unread: dict[Unread, None] = {}
        self.faults: dict[Fault, None] = {}
        self._ignored, self._left_out_before = set(map(folded, mapping.ignore)), stored.left_out

    def fault(self, path: Path, detail: str) -> None:
        self.faults[fault_at(path, detail)] = None
        if len(self.faults) >= MAX_FAULTS:
            raise InvalidInput(*self.faults, Fault((), f"Reading stopped after {MAX_FAULTS} faults."))

    def leave_unread(self, kind: Literal["column", "sheet", "event", "study"], name: str) -> None:
        if len(self.unread) < _MAX_UNREAD:
            self.unread[Unread(kind=kind, name="".join(filter(str.isprintable, name[:300])))] = None

    def is_ignored(self, name: str) -> bool:
        return folded(name) in self._ignored

    def is_new_value(self, column: str, value: str) -> bool:
        return self._left_out_before is not None and (column, value) not in self._left_out_before

    def doubt(self, text: str) -> None:
        """Of the reading as a whole. It holds no dose."""
        self.findings.append(Finding("reading", text))

    def doubt_about(self, name: str, text: str) -> None:
        if not self.is_ignored(name):
            self.doubt(f"{text} If it has no bearing, mark it {AS_NO_BEARING}.")
