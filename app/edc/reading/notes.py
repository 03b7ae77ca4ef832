"""What a reading has to say besides its records: faults, warnings, doubts, and what it left unread."""

from collections.abc import Sequence
from typing import Literal

from app.core.faults import Fault, InvalidInput, Path
from app.core.subjects import subject_key
from app.core.wording import listed
from app.edc.limits import MAX_FAULTS
from app.edc.mapping import FieldMapping
from app.edc.reading.cells import fault_at, quoted
from app.edc.reading.words import folded
from app.edc.records import Unread
from app.trial.briefing import doubts_among

_NAMED_IN_A_WARNING = 20
_MAX_UNREAD = 1000
# Each gives a setting as the form shows it, and as the API names it.
IF_NO_IS_FINAL = (
    "If the source says “no DLT” only once a patient's window is complete, tick that in the mapping (no_is_final)."
)
AS_NO_BEARING = "as “No bearing” in the mapping (ignore)"


def some_of(names: Sequence[str]) -> str:
    rest = len(names) - _NAMED_IN_A_WARNING
    return listed([*names[:_NAMED_IN_A_WARNING], f"{rest} more"] if rest > 0 else names)


def _printable(text: str) -> str:
    return "".join(filter(str.isprintable, text))


class Notes:
    """Keeps going after a fault, so that one refusal can list them all."""

    def __init__(self, mapping: FieldMapping) -> None:
        self.mapping = mapping
        self.warnings: list[str] = []
        self.doubts: list[str] = []
        self.doubts_about_subjects: list[tuple[str, str, list[str]]] = []
        """Each a column, what is odd about it, and for whom. They hold only for subjects who turn out to count."""
        self.may_have_left: dict[str, list[str]] = {}
        """By column, the subjects who have a date there that may end their follow-up."""
        self.unread: dict[Unread, None] = {}
        self.faults: dict[Fault, None] = {}
        self._settled = set(map(folded, mapping.ignore))

    def fault(self, path: Path, detail: str) -> None:
        self.faults[fault_at(path, detail)] = None
        if len(self.faults) >= MAX_FAULTS:
            raise InvalidInput(*self.faults, Fault((), f"Reading stopped after {MAX_FAULTS} faults."))

    def leave_unread(self, kind: Literal["column", "sheet", "event", "study"], name: str) -> None:
        if len(self.unread) < _MAX_UNREAD:
            self.unread[Unread(kind=kind, name=_printable(name[:300]))] = None

    def is_settled(self, name: str) -> bool:
        return folded(name) in self._settled

    def doubt(self, text: str) -> None:
        is_first_of_its_kind = {each.is_death for each in doubts_among([text])} - {
            each.is_death for each in doubts_among(self.doubts)
        }
        # The limit must not hide one that restrains the dose.
        if (len(self.doubts) < _NAMED_IN_A_WARNING or is_first_of_its_kind) and text not in self.doubts:
            self.doubts.append(_printable(text))

    def keep_doubts_about(self, keys: set[str], followed_to_the_cut_off: set[str]) -> None:
        for name, text, subjects in self.doubts_about_subjects:
            if counting := [subject for subject in subjects if subject_key(subject) in keys]:
                self.doubt_about(name, f"{text}: {some_of(counting)}.")
        for name, subjects in self.may_have_left.items():
            if names := [each for each in dict.fromkeys(subjects) if subject_key(each) in followed_to_the_cut_off]:
                self.doubt_about(
                    name,
                    f"The column {quoted(name)} was not read, and may show that {some_of(names)} "
                    "left before the cut-off. If so, map it as “Date last assessed” (assessed_on).",
                )

    def doubt_about(self, name: str, text: str) -> None:
        """Unless the mapping has settled it."""
        if not self.is_settled(name):
            self.doubt(f"{text} If it has no bearing, mark it {AS_NO_BEARING}.")
