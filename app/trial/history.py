"""A trial's cohorts and amendments in their order, and the position after each."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from app.core.amendment import Amendment
from app.core.cohorts import Cohort
from app.core.deviations import Plan, deviations
from app.core.doses import Dose
from app.core.position import Position
from app.core.protocol import Protocol
from app.core.rules import can_run
from app.trial.happenings import Data
from app.trial.openings import Opening


@dataclass(frozen=True)
class Entry:
    cohort: Cohort
    """Its level refers to the ladder of `protocol_version`, so a later ladder cannot move its patients."""
    protocol_version: int
    voided: bool = False
    opening: Opening | None = None
    """None for a cohort that was reported whole."""
    moved_from: int | None = None
    """The level that it was first reported at, if a correction has given it another."""

    def revised(self, cohort: Cohort, *, voided: bool = False, opening: Opening | None = None) -> "Entry":
        first = self.moved_from or self.cohort.dose_level
        return Entry(cohort, self.protocol_version, voided, opening, None if cohort.dose_level == first else first)


class History:
    """Cohorts are numbered from 1. Positions are remembered, so adding a cohort costs one step."""

    def __init__(self, versions: Iterable[Amendment], entries: Iterable[Entry] = ()) -> None:
        self.versions = list(versions)
        """Version 0 is the protocol as it was registered."""
        self.entries = list(entries)
        self._after: list[Position] = []
        self._current = [0]
        self._amended: dict[tuple[int, int], Position] = {}
        self._on_todays_ladder: dict[int, Cohort] = {}

    def copy(self) -> "History":
        """With the positions worked out so far."""
        return History(self.versions, self.entries).knowing(self)

    def knowing(self, other: "History") -> "History":
        """Takes over what the other has worked out, as far as the two agree. For a history that is new."""
        versions = _agreement(self.versions, other.versions)
        withdrawn = (version.withdraws for version in (*self.versions[versions:], *other.versions[versions:]))
        versions, count = min([versions, *filter(None, withdrawn)]), _agreement(self.entries, other.entries)
        while count and self.entries[count - 1].protocol_version >= versions:
            count -= 1
        if versions:
            self._after, self._current = other._after[: count + 1], other._current[: count + 1]
            self._amended = {key: each for key, each in other._amended.items() if key[0] <= count and key[1] < versions}
        if versions == len(self.versions) == len(other.versions):
            self._on_todays_ladder = {key: each for key, each in other._on_todays_ladder.items() if key <= count}
        return self

    @property
    def steps_known(self) -> int:
        return len(self._after)

    @property
    def version(self) -> int:
        return len(self.versions) - 1

    @property
    def protocol(self) -> Protocol:
        return self.versions[-1].protocol

    @property
    def can_be_run(self) -> bool:
        """False if its design is not installed, or no longer takes the parameters of some version."""
        return all(can_run(version.protocol) for version in self.versions)

    @property
    def position(self) -> Position:
        return self._at(len(self.entries), self.version)

    def before(self, number: int) -> Position:
        """Where the trial stood just before this cohort, under the protocol of that time."""
        return self._at(number - 1, self.entries[number - 1].protocol_version)

    def _at(self, count: int, version: int) -> Position:
        if not self._after:
            self._after.append(Position.start(self.versions[0].protocol))
        for entry in self.entries[len(self._after) - 1 : count]:
            before = self._under(len(self._after) - 1, entry.protocol_version)
            vacancy = entry.opening.vacancy(entry.cohort, before) if entry.opening and not entry.voided else None
            self._after.append(before if entry.voided else before.after(entry.cohort, vacancy))
        return self._under(count, version)

    def _under(self, count: int, version: int) -> Position:
        position = self._after[count]
        for later in range((self.entries[count - 1].protocol_version if count else 0) + 1, version + 1):
            if (count, later) not in self._amended:
                is_void = later not in self.standing_versions
                self._amended[count, later] = position if is_void else self.versions[later].applied_to(position)
            position = self._amended[count, later]
        return position

    @property
    def standing_versions(self) -> list[int]:
        """Without the amendments that were withdrawn, and their withdrawals."""
        withdrawn = {version.withdraws for version in self.versions}
        return [
            index for index, version in enumerate(self.versions) if not version.withdraws and index not in withdrawn
        ]

    def amend(self, amendment: Amendment) -> None:
        self.versions.append(amendment)
        self._on_todays_ladder = {}
        if amendment.withdraws:
            self._amended = {key: position for key, position in self._amended.items() if key[1] < amendment.withdraws}

    def has_shifted(self, level: int, unconfirmed: Collection[int]) -> bool:
        """Whether this level once meant another dose, and no cohort has shown that its reporter knows of the change."""
        today = [dose.amount for dose in self.protocol.doses]
        for index, version in enumerate(self.versions):
            pairs = enumerate(zip(version.protocol.doses, today, strict=False), start=1)
            shifted = {place for place, (dose, amount) in pairs if dose.amount != amount}
            if level in shifted and not self._knows_the_ladder(index, shifted, unconfirmed):
                return True
        return False

    def _knows_the_ladder(self, old_version: int, shifted: Collection[int], unconfirmed: Collection[int]) -> bool:
        """By the latest cohort that shows it. One whose dose had to be corrected shows the opposite."""
        for number, entry in reversed(list(enumerate(self.entries, 1))):
            if entry.protocol_version > old_version and not entry.voided and number not in unconfirmed:
                if entry.moved_from in shifted:
                    return False
                if self.cohort(number).dose_level in shifted:
                    return True
        return False

    def replace(self, number: int, entry: Entry) -> None:
        """Everything from this cohort on is computed again."""
        self.entries[number - 1] = entry
        del self._after[number:], self._current[number:]
        self._on_todays_ladder.pop(number, None)
        self._amended = {key: position for key, position in self._amended.items() if key[0] < number}

    def cohorts(self) -> dict[int, Cohort]:
        """The cohorts that count, by number, with their levels on today's ladder."""
        return {number: self.cohort(number) for number, entry in enumerate(self.entries, 1) if not entry.voided}

    @property
    def main_cohorts(self) -> dict[int, Cohort]:
        """Those that moved the trial on: no backfill, and none that was dosed before the one ahead of it."""
        return {number: self.cohort(number) for number in self._current_after_each() if number}

    @property
    def current_cohort(self) -> int:
        """The latest of those, or 0."""
        return self._current_after_each()[-1]

    def _current_after_each(self) -> list[int]:
        for number in range(len(self._current), len(self.entries) + 1):
            entry, current = self.entries[number - 1], self._current[-1]
            is_late = current and entry.cohort.was_dosed_before(self.entries[current - 1].cohort)
            self._current.append(current if entry.voided or entry.cohort.backfill or is_late else number)
        return self._current

    @property
    def closed_from(self) -> Dose | None:
        """The lowest dose that an amendment has closed."""
        standing = (self.versions[index] for index in self.standing_versions)
        closed = (version.protocol.dose(version.close_dose) for version in standing if version.close_dose)
        return min(closed, key=lambda dose: dose.amount, default=None)

    def cohort(self, number: int) -> Cohort:
        """With its level on today's ladder."""
        entry = self.entries[number - 1]
        if entry.protocol_version == self.version:
            return entry.cohort
        if number not in self._on_todays_ladder:
            dose = self.versions[entry.protocol_version].protocol.dose(entry.cohort.dose_level)
            self._on_todays_ladder[number] = entry.cohort.at_level(self.protocol.level_of(dose))
        return self._on_todays_ladder[number]

    def describe(self, number: int) -> Data:
        """A cohort as the log has it."""
        entry = self.entries[number - 1]
        dose = self.versions[entry.protocol_version].protocol.dose(entry.cohort.dose_level)
        state = {"outcomes": entry.cohort.model_dump(mode="json"), "dose": dose.model_dump(), "voided": entry.voided}
        return state | ({"opening": entry.opening.model_dump(mode="json")} if entry.opening else {})

    def deviations(self, number: int, plan: Plan | None, *, with_names: bool) -> list[str]:
        """From `plan`, or else from what the cohorts before it led to."""
        entry = self.entries[number - 1]
        if entry.voided:
            return []
        before, opening = self.before(number), entry.opening
        cohort = entry.cohort if with_names else entry.cohort.without_names()
        found = deviations(before, cohort, plan or Plan.at(before), opening.size if opening else None)
        return [*found, *(opening.deviations(with_names=with_names) if opening else ())]


def _agreement(one: Sequence[object], other: Sequence[object]) -> int:
    """How many items they begin with alike."""
    length = min(len(one), len(other))
    if one[:length] == other[:length]:
        return length
    return next(index for index in range(length) if one[index] != other[index])
