"""After a restore a trial may lack what happened since the backup, so nobody is dosed until a clinician releases it."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from itertools import zip_longest

from app.core.dates import Date
from app.core.deviations import Plan
from app.core.position import Position, Status
from app.core.protocol import Protocol
from app.core.safety.rule import SafetyFlag
from app.core.subjects import Subject
from app.core.wording import counted, listed
from app.trial.gate.facts import Patient
from app.trial.records import Caution, LoggedDecision, Loss, Restore

FLAG, LOSS_FLAG = "restored_from_backup", "released_with_losses"
HELD = Plan(status="waiting", dose_level=None, cohort_size=None, set_by="restore")
_RULINGS_LOST = "These rulings were lost, so check that the dose in force obeys them"
_ENDED = ("completed", "stopped")


def when(timestamp: str) -> str:
    day = Date.fromisoformat(timestamp[:10])
    return f"{day.day} {day:%b %Y}, {timestamp[11:16]} UTC"


def held(position: Position) -> Position:
    """An ended trial keeps its result. If a change reopens it, it is held from then."""
    return position if position.halt or position.status in _ENDED else replace(position, halt="restore")


def was_dosed_since(restore: Restore, subjects: Iterable[Subject]) -> bool:
    """Anyone else is taken to have been dosed before it, and to be sent again."""
    day = Date.fromisoformat(restore.restored_at[:10])
    return any(each.dosed_on is not None and each.dosed_on > day for each in subjects)


def loss_in_words(loss: Loss | None) -> str:
    if loss is None:
        return "What was lost is not known."
    if not (lost := [*loss.changes, *loss.rulings]):
        return "The replaced database had no further data, amendment or ruling."
    totals = f"{counted(loss.treated, 'patient')} with {counted(loss.dlts, 'DLT')}"
    return f"The replaced database had {totals} in all. Lost with it: {listed(lost)}."


def restore_flag(restore: Restore, status: Status) -> SafetyFlag:
    message = (
        f"{restore.restored_by} restored the database from a backup on {when(restore.restored_at)}: "
        f'"{restore.reason}". Check every patient, outcome, amendment and ruling after {when(restore.data_as_of)} '
        f"against the source records, and enter what is missing. {loss_in_words(restore.loss)}"
    )
    return SafetyFlag(code=FLAG, overrode=status not in _ENDED, message=message)


def still_missing(
    loss: Loss, decision: LoggedDecision, protocol: Protocol, patients: Collection[Patient]
) -> Iterator[str]:
    """Dose by dose, since totals hide a patient who had been moved to another."""
    today = {each.amount: each for each in decision.doses}
    for then in loss.doses:
        now = today.get(then.dose.amount)
        treated, dlts = (now.treated or 0, now.dlts) if now else (0, 0)
        if treated < then.treated or dlts < then.dlts:
            had = f"{counted(then.treated, 'patient')} with {counted(then.dlts, 'DLT')} at {then.dose}"
            yield f"The replaced database had {had}, and the trial now has {treated} with {dlts}."
        grades = sorted((each.grade for each in patients if each.amount == then.dose.amount), reverse=True)
        if lost := [was for was, now in zip_longest(then.worst_grades, grades, fillvalue=0) if was > now]:
            what = "a death (grade 5)" if lost[0] == 5 else f"a toxicity of grade {lost[0]}"
            yield f"The replaced database had {what} at {then.dose}, which the trial now lacks."
    open_amounts = {each.amount for each in decision.doses if each.level not in decision.excluded_doses}
    if reopened := {str(then.dose): None for then in loss.doses if then.is_closed and then.dose.amount in open_amounts}:
        yield f"Closed in the replaced database, and open now: {listed(list(reopened))}."
    if loss.protocol is not None:
        amended = Protocol.model_validate(loss.protocol)
        if differing := [name.replace("_", " ") for name, value in amended if value != getattr(protocol, name)]:
            yield f"The protocol differs from the replaced database's in its {listed(differing)}."
    if loss.rulings:
        yield f"{_RULINGS_LOST}: {listed(loss.rulings)}."


def released_despite_flags(losses: Iterable[str]) -> Iterator[SafetyFlag]:
    if words := " ".join(losses):
        message = f"When the restored trial was released, this was known: {words}"
        yield SafetyFlag(code=LOSS_FLAG, overrode=False, message=message)


def caution_about(missing: str) -> Caution:
    return Caution(
        code="rulings_lost" if missing.startswith(_RULINGS_LOST) else "missing_since_restore", message=missing
    )
