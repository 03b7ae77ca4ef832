"""After a restore a trial may lack what happened since the backup, so nobody is dosed until a clinician releases it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from app.core.dates import Date
from app.core.deviations import Plan
from app.core.position import Position
from app.core.protocol import Protocol
from app.core.safety.rule import SafetyFlag
from app.core.subjects import Subject
from app.core.wording import counted, listed
from app.trial.committee import Committee
from app.trial.records import Caution, InForce, LoggedDecision, Loss, Restore

FLAG, LOSS_FLAG = "restored_from_backup", "released_with_losses"
HELD = Plan(status="waiting", dose_level=None, cohort_size=None, set_by="restore")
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


def restore_flag(restore: Restore, position: Position) -> SafetyFlag:
    message = (
        f"{restore.restored_by} restored the database from a backup on {when(restore.restored_at)}: "
        f'"{restore.reason}". Check every patient, outcome, amendment and ruling after {when(restore.data_as_of)} '
        f"against the source records, and enter what is missing. {loss_in_words(restore.loss)}"
    )
    return SafetyFlag(code=FLAG, overrode=position.status not in _ENDED, message=message)


def under_a_restore(in_force: InForce, committee: Committee, decision: LoggedDecision) -> InForce:
    """The last word on the dose in force: no signature but a release gets past it."""
    if (restore := decision.restore) is None:
        return in_force
    cause = (
        f"restored from a backup, and may lack data, amendments and rulings from after {when(restore.data_as_of)}. "
        "A clinician must check it, and release it."
    )
    if decision.status in _ENDED:
        explanation = f"{in_force.explanation} This result may be outdated: the trial was {cause}"
        return in_force.model_copy(update={"explanation": explanation, "signed": False, "signed_by": ()})
    explanation = f"Treat nobody. The trial was {cause}"
    if committee.halt:
        explanation += f" The hold by {listed(list(committee.halt.signers.values()))} stands as well."
    nobody = dict.fromkeys(("dose_level", "dose", "patients", "mtd", "reason"))
    return InForce(**nobody, source="design", signed=False, signed_by=(), basis="restore", explanation=explanation)


def cautions_of_a_release(decision: LoggedDecision, committee: Committee, protocol: Protocol) -> Iterator[Caution]:
    """What the replaced database had, and the trial does not seem to have again."""
    if decision.restore is None or (loss := decision.restore.loss) is None:
        return
    for message in _still_missing(loss, decision, protocol):
        yield Caution(code="missing_since_restore", message=message)
    if loss.rulings and not committee.halt:
        message = f"These rulings were lost, so check that the dose in force obeys them: {listed(loss.rulings)}."
        yield Caution(code="rulings_lost", message=message)


def _still_missing(loss: Loss, decision: LoggedDecision, protocol: Protocol) -> Iterator[str]:
    """Dose by dose, since totals hide a patient who had been moved to another."""
    today = {each.amount: each for each in decision.doses}
    for then in loss.doses:
        now = today.get(then.dose.amount)
        treated, dlts = (now.treated or 0, now.dlts) if now else (0, 0)
        if treated < then.treated or dlts < then.dlts:
            had = f"{counted(then.treated, 'patient')} with {counted(then.dlts, 'DLT')} at {then.dose}"
            yield f"The replaced database had {had}, and the trial now has {treated} with {dlts}."
    open_amounts = {each.amount for each in decision.doses if each.level not in decision.excluded_doses}
    if reopened := {str(then.dose): None for then in loss.doses if then.is_closed and then.dose.amount in open_amounts}:
        yield f"Closed in the replaced database, and open now: {listed(list(reopened))}."
    if loss.protocol is not None:
        amended = Protocol.model_validate(loss.protocol)
        if differing := [name.replace("_", " ") for name, value in amended if value != getattr(protocol, name)]:
            yield f"The protocol differs from the replaced database's in its {listed(differing)}."


def released_despite_flags(cautions: Iterable[str]) -> Iterator[SafetyFlag]:
    if words := " ".join(cautions):
        message = f"When the restored trial was released, this was known: {words}"
        yield SafetyFlag(code=LOSS_FLAG, overrode=False, message=message)
