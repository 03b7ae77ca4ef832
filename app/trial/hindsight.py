"""What a change did to the trial's past: doses reopened, and decisions that would have gone otherwise."""

from collections.abc import Iterator, Sequence

from app.core.decision import Decision, action_at
from app.core.position import Position
from app.core.safety.rule import SafetyFlag
from app.trial.history import History
from app.trial.records import Advice, ChangedDecision, Guidance, Signing
from app.trial.warnings import Reopening


def advice_at(position: Position) -> Advice:
    levels = position.next_dose, position.mtd, position.obd
    next_dose, mtd, obd = (position.protocol.dose(level) if level else None for level in levels)
    return Advice(action=action_at(position), next_dose=next_dose, mtd=mtd, obd=obd)


def _lowest_closed(decision: Decision) -> float:
    return decision.doses[decision.excluded_doses[0] - 1].amount if decision.excluded_doses else float("inf")


def closes_a_dose(last: Decision, position: Position) -> bool:
    return bool(position.excluded_doses) and position.protocol.dose(position.highest_open + 1).amount < _lowest_closed(
        last
    )


def reopening(last: Decision, position: Position, *, by_amendment: bool, undoes: bool) -> Reopening:
    """Against what was last decided, whatever rules did so. An amendment may well extend a completed trial."""
    was_completed = last.has_ended if undoes else last.status == "completed" and not by_amendment
    is_for_good = any(flag.code == "committee_stop" for flag in last.safety_flags)
    trial_was = "stopped" if last.status == "stopped" else "completed" if was_completed else None
    closed = Reopening(
        doses=[last.dose(level) for level in last.excluded_doses], trial_was=None if is_for_good else trial_was
    )
    return closed.as_far_as_it_holds(position)


class Hindsight:
    """Made before the history changes, and asked afterwards."""

    def __init__(self, history: History, guidance: Sequence[Guidance | None]) -> None:
        self._history, self._guidance = history, guidance
        self._before = history.position
        self._count = len(history.entries)
        self._corrected = False
        self._advice_before: dict[int, Advice] = {}

    def note_revision(self, number: int, *, was_knowable: bool) -> None:
        """Call just before a cohort changes. An outcome that was still pending shows no decision to be wrong."""
        if not was_knowable:
            return
        self._corrected = True
        for later in range(number + 1, self._count + 1):
            if self._guidance[later - 1] is not None and later not in self._advice_before:
                self._advice_before[later] = advice_at(self._history.before(later))

    def changed_decisions(self, signed: Signing | None) -> tuple[ChangedDecision, ...]:
        """`signed` is a signature that no reported cohort has followed yet."""
        if not self._corrected:
            return ()
        changed, history = [], self._history
        for number in [*sorted(self._advice_before), *range(self._count + 1, len(history.entries) + 1)]:
            entry, guidance = history.entries[number - 1], self._guidance[number - 1]
            if guidance is None or entry.voided or entry.cohort.backfill:
                continue
            was, now = guidance.advice, advice_at(history.before(number))
            if now.differs_from(was) and now.differs_from(self._advice_before.get(number, was)):
                changed.append(
                    ChangedDecision(sequence=guidance.decision_sequence, followed_by_cohort=number, was=was, now=now)
                )
        if signed is not None:
            was, now = signed.advice, advice_at(history.position)
            if now.differs_from(was) and now.differs_from(advice_at(self._before)):
                changed.append(
                    ChangedDecision(sequence=signed.decision_sequence, followed_by_cohort=None, was=was, now=now)
                )
        return tuple(changed)

    def still_changed(self, earlier: Sequence[ChangedDecision], signed: Signing | None) -> Iterator[ChangedDecision]:
        """Those of the last decision's that no change has put right since."""
        history = self._history
        for change in earlier:
            number = change.followed_by_cohort
            if number is not None:
                now = change.was if history.entries[number - 1].voided else advice_at(history.before(number))
            elif signed is not None and signed.decision_sequence == change.sequence:
                now = advice_at(history.position)
            else:
                now = change.now  # Cohorts have come since, so today's advice is about other patients.
            if now.differs_from(change.was):
                yield change.model_copy(update={"now": now})


def changed_decision_flags(changed: Sequence[ChangedDecision]) -> Iterator[SafetyFlag]:
    if changed:
        yield SafetyFlag(code="earlier_decision_changed", overrode=False, message=" ".join(map(_sentence, changed)))


def _sentence(change: ChangedDecision) -> str:
    acted_on = f"cohort {change.followed_by_cohort} followed" if change.followed_by_cohort else "was signed"
    return f"Decision {change.sequence}, which {acted_on}, was to {change.was}; it would now be to {change.now}."
