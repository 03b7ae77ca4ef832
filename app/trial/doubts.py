"""What an import showed of some patients, and did not store.

A doubt that holds the dose lasts until someone settles it with a reason, or the patient's own record bears it out.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping
from typing import Literal, Self

from app.core.fields import Model, unless_it_is
from app.core.subjects import subject_key
from app.core.wording import some_of
from app.trial.gate.facts import Patient

DoubtKind = Literal[
    "dlt", "death", "another_dose", "stopped_early", "not_evaluable", "removed", "incomplete", "window", "reading"
]

_HOW_TO_RECORD: dict[DoubtKind, str] = {
    "dlt": " If so, record the DLT.",
    "death": " If so, record grade 5. If it was unrelated, check that they are evaluable, and settle this.",
    "stopped_early": " If so, record them as not evaluable.",
    "not_evaluable": " If so, record that.",
    "removed": " If so, remove them here too.",
}


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()[:16]


class Doubt(Model):
    id: str
    kind: DoubtKind
    holds: bool
    finding: str
    """It goes on from the patients' names, if there are any. It holds no value of the file."""
    evidence: dict[str, str] = unless_it_is({})
    """By subject: a fingerprint of what the file showed. Empty for a doubt about the source as a whole."""
    columns: tuple[str, ...] = unless_it_is(())
    """Those that were not read, and on which it rests; or the id of a file that is missing."""
    source: str = unless_it_is("")
    """A fingerprint of the file that raised it."""
    is_of_a_change: bool = unless_it_is(False)
    """It is about what one import stored, and so no later file shows it again."""

    @classmethod
    def of_the_source(cls, kind: DoubtKind, message: str, *, holds: bool = False, is_of_a_change: bool = False) -> Self:
        return cls(
            id=fingerprint(kind, message), kind=kind, holds=holds, finding=message, is_of_a_change=is_of_a_change
        )

    @property
    def subjects(self) -> list[str]:
        return list(self.evidence)

    @property
    def message(self) -> str:
        if not self.evidence:
            return self.finding
        names = f"Patient{'s' * (len(self.evidence) > 1)} {some_of(self.subjects)}"
        return f"{names} {self.finding}{_HOW_TO_RECORD.get(self.kind, '')}"

    def only_for(self, subjects: Iterable[str]) -> Self | None:
        """It keeps its id, so that a resolution which lifted it still has."""
        evidence = {each: self.evidence[each] for each in subjects}
        return self.model_copy(update={"evidence": evidence}) if evidence or not self.evidence else None

    def renamed(self, ids: Mapping[str, str]) -> Self:
        """`ids` are by the keys that they replace."""
        evidence = {ids.get(subject_key(name), name): each for name, each in self.evidence.items()}
        return self.model_copy(update={"evidence": evidence})

    def beside(self, patients: Mapping[str, Patient]) -> Self | None:
        """What the stored patients, by their keys, leave of it."""
        return self.only_for(
            each for each in self.evidence if not _bears_out(patients.get(subject_key(each)), self.kind)
        )


def _bears_out(patient: Patient | None, kind: DoubtKind) -> bool:
    if kind == "dlt":
        return patient is not None and patient.outcome == "dlt"
    if kind == "death":
        return patient is not None and patient.grade == 5
    if patient is None or patient.outcome == "not_evaluable":
        return True
    return patient.outcome == "dlt" and kind in ("stopped_early", "not_evaluable")
