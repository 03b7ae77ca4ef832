"""What a change did to the trial's past: doses reopened, and decisions that would have gone otherwise."""

from collections.abc import Iterator, Sequence

from app.core.decision import action_at
from app.core.position import Position
from app.core.safety.rule import SafetyFlag
from app.core.wording import listed
from app.trial.history import History
from app.trial.records import Advice, ChangedDecision, Guidance, Signing


def _advice_at(position: Position) -> Advice:
    next_dose, mtd = (position.protocol.dose(level) if level else None for level in (position.next_dose, position.mtd))
    return Advice(action=action_at(position), next_dose=next_dose, mtd=mtd)


def _lowest_closed(position: Position) -> float:
    return position.protocol.dose(position.highest_open + 1).amount if position.excluded_doses else float("inf")


class Hindsight:
    """Made before the history changes, and asked afterwards."""

    def __init__(self, history: History, guidance: Sequence[Guidance | None]) -> None:
        self._history, self._guidance = history, guidance
        self._before = history.position
        self._count = len(history.entries)
        self._revised = self._corrected = False
        self._advice_before: dict[int, Advice] = {}

    def note_revision(self, number: int, *, was_knowable: bool) -> None:
        """Call just before a cohort changes. An outcome that was still pending shows no decision to be wrong."""
        self._revised = True
        if not was_knowable:
            return
        self._corrected = True
        for later in range(number + 1, self._count + 1):
            if self._guidance[later - 1] is not None and later not in self._advice_before:
                self._advice_before[later] = _advice_at(self._history.before(later))

    @property
    def closed_a_dose(self) -> bool:
        return _lowest_closed(self._history.position) < _lowest_closed(self._before)

    def changed_decisions(self, signed: Signing | None) -> tuple[ChangedDecision, ...]:
        """`signed` is a signature that no reported cohort has followed yet."""
        if not self._corrected:
            return ()
        changed, history = [], self._history
        for number in [*sorted(self._advice_before), *range(self._count + 1, len(history.entries) + 1)]:
            entry, guidance = history.entries[number - 1], self._guidance[number - 1]
            if guidance is None or entry.voided or entry.cohort.backfill:
                continue
            was, now = guidance.advice, _advice_at(history.before(number))
            if now.differs_from(was) and now.differs_from(self._advice_before.get(number, was)):
                changed.append(
                    ChangedDecision(sequence=guidance.decision_sequence, followed_by_cohort=number, was=was, now=now)
                )
        if signed is not None:
            was, now = signed.advice, _advice_at(history.position)
            if now.differs_from(was) and now.differs_from(_advice_at(self._before)):
                changed.append(
                    ChangedDecision(sequence=signed.decision_sequence, followed_by_cohort=None, was=was, now=now)
                )
        return tuple(changed)

    def flags(self, changed: Sequence[ChangedDecision], signed: Signing | None) -> Iterator[SafetyFlag]:
        if signed is not None and signed.meaning == "override":
            message = (
                f"{signed.full_name} overrode decision {signed.decision_sequence} in favour of {signed.dose}, and no "
                "cohort has followed yet. This decision does not take that into account, and needs a new signature."
            )
            yield SafetyFlag(code="override_superseded", overrode=False, message=message)
        if self._revised and (reopened := self._reopened()):
            message = f"The changed data reopen {listed(reopened)}."
            yield SafetyFlag(code="exclusion_lifted", overrode=False, message=message)
        if changed:
            yield SafetyFlag(code="earlier_decision_changed", overrode=False, message=" ".join(map(_sentence, changed)))

    def _reopened(self) -> list[str]:
        before, after = self._before, self._history.position
        reopened = [str(dose) for dose in after.protocol.doses[before.highest_open : after.highest_open]]
        if (before.status == "completed" and not after.endings) or (
            before.status == "stopped" and after.status != "stopped"
        ):
            reopened.append("the trial")
        return reopened


def _sentence(change: ChangedDecision) -> str:
    acted_on = f"cohort {change.followed_by_cohort} followed" if change.followed_by_cohort else "was signed"
    return f"Decision {change.sequence}, which {acted_on}, was to {change.was}; it would now be to {change.now}."
