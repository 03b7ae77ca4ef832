"""What the replaced database had of a trial, and a backup lacks. Only its log is read, which every release has."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from textwrap import shorten

from app.audit.events import Event
from app.audit.narrative import narrate
from app.core.cohorts import Cohort
from app.core.doses import Dose
from app.core.wording import counted, listed
from app.trial import happenings
from app.trial.doubts import Doubt
from app.trial.happenings import Happening
from app.trial.minutes import Minutes
from app.trial.records import LoggedDecision, Loss, LostDose
from app.trial.restored import when

# Every held decision repeats them.
_RULINGS_KEPT, _REASON_LENGTH = 10, 200
_RULINGS = {"override": "override", "hold": "hold", "resume": "resumption", "stop": "stop", "release": "ruling"}
_UNKNOWN = Loss(
    changes=("whatever another restore lost, which is not known",),
    rulings=(),
    treated=0,
    dlts=0,
    doses=(),
    protocol=None,
)


@dataclass(frozen=True)
class ReplacedTrial:
    registered_at: datetime
    highest_number: int
    """No revision or decision of it had a higher one."""
    loss: Loss
    events: tuple[str, ...]
    """Each lost change in full, for the operator alone."""

    @classmethod
    def of(cls, log: Sequence[Event], in_the_backup: Collection[str]) -> "ReplacedTrial":
        """`in_the_backup` are hashes. Raises if the log is too damaged to read."""
        lost = [event for event in log if event.hash not in in_the_backup]
        last = LoggedDecision.model_validate([e.data for e in log if e.type == happenings.DECISION_MADE][-1])
        amended = [event.data["after"]["protocol"] for event in lost if event.type == happenings.PROTOCOL_AMENDED]
        doubts = _lost_doubts(log, in_the_backup)
        loss = Loss(
            changes=[
                *_changes(lost, last),
                *[f"{counted(len(doubts), 'doubt')} about an import, now open again"] * bool(doubts),
            ],
            doubts=doubts,
            rulings=list(_rulings(lost))[-_RULINGS_KEPT:],
            treated=last.treated,
            dlts=last.dlts,
            doses=list(_doses(last, log)),
            protocol=amended[-1] if amended else None,
        )
        restores = [event.data["numbered_from"] for event in log if event.type == happenings.TRIAL_RESTORED]
        return cls(
            registered_at=log[0].time,
            highest_number=len(log) + max(restores, default=0),
            loss=(both(last.restore.loss, loss) if last.restore else None) or loss,
            events=tuple(_in_full(event) for event in lost if event.type != happenings.DECISION_MADE),
        )


def both(first: Loss | None, second: Loss | None) -> Loss | None:
    """For a restore that comes before another has been checked."""
    if first is None and second is None:
        return None
    first, second = first or _UNKNOWN, second or _UNKNOWN
    return Loss(
        changes=list(dict.fromkeys([*first.changes, *second.changes])),
        rulings=list(dict.fromkeys([*first.rulings, *second.rulings]))[-_RULINGS_KEPT:],
        **{name: max(getattr(first, name), getattr(second, name)) for name in ("treated", "dlts")},
        doses=list(dict.fromkeys([*first.doses, *second.doses])),
        protocol=second.protocol or first.protocol,
        doubts=list({each.id: each for each in (*first.doubts, *second.doubts)}.values()),
    )


def _lost_doubts(log: Sequence[Event], in_the_backup: Collection[str]) -> list[Doubt]:
    minutes, kept = Minutes(), set[str]()
    for event in log:
        if event.type in (happenings.IMPORT_RECEIVED, happenings.DOUBT_SETTLED, happenings.TRIAL_RESTORED):
            minutes = minutes.after(Happening(event.type, event.data))
            kept = {each.id for each in minutes.doubts} if event.hash in in_the_backup else kept
    return [each for each in minutes.doubts if each.holds and each.id not in kept]


def _doses(last: LoggedDecision, log: Sequence[Event]) -> Iterator[LostDose]:
    cohorts = {event.data["number"]: event.data["after"] for event in log if event.type.startswith("cohort.")}
    graded = [
        (cohort["dose"]["amount"], subject.grade)
        for cohort in cohorts.values()
        for subject in Cohort.model_validate(cohort["outcomes"]).subjects or ()
        if subject.grade >= 3 and not cohort["voided"]
    ]
    for each in last.doses:
        treated, is_closed = each.treated or each.patients + each.pending, each.level in last.excluded_doses
        if treated or is_closed:
            grades = sorted((grade for amount, grade in graded if amount == each.amount), reverse=True)
            yield LostDose(
                dose=last.dose(each.level), treated=treated, dlts=each.dlts, is_closed=is_closed, worst_grades=grades
            )


def _quoted(reason: str | None) -> str:
    return f' ("{shorten(reason, _REASON_LENGTH)}")' if reason else ""


def _numbered(noun: str, numbers: Collection[int]) -> str:
    shown = (
        listed([str(each) for each in sorted(numbers)]) if len(numbers) <= 10 else f"{min(numbers)} to {max(numbers)}"
    )
    return f"{noun}{'s' * (len(numbers) > 1)} {shown}"


def _changes(lost: Sequence[Event], last: LoggedDecision) -> Iterator[str]:
    new = {event.data["number"] for event in lost if event.type == happenings.COHORT_REPORTED}
    if changed := {event.data["number"] for event in lost if event.type.startswith("cohort.")} - new:
        yield f"changes to {_numbered('cohort', changed)}"
    if new:
        yield _numbered("cohort", new)
    amendments = [event.data for event in lost if event.type == happenings.PROTOCOL_AMENDED]
    yield from (f"amendment {data['protocol_version']}{_quoted(data['reason'])}" for data in amendments)
    if any(event.type == happenings.MAPPING_SET for event in lost):
        yield "a change to the import mapping"
    if (new or changed or amendments) and last.action == "stop":
        yield f"its last decision, under which the trial was {last.status}"


def _rulings(lost: Sequence[Event]) -> Iterator[str]:
    for event in lost:
        data = event.data
        if event.type != happenings.DECISION_SIGNED or data["meaning"] not in _RULINGS:
            continue
        if data["dose"] or data["meaning"] != "release":
            dose = f" for {Dose(**data['dose'])}" if data["dose"] else ""
            size = f" in {counted(data['cohort_size'], 'patient')}" if data.get("cohort_size") else ""
            ruling = f"{data['full_name']}'s {_RULINGS[data['meaning']]}{dose}{size}"
            yield f"{ruling} on {when(event.recorded_at)}{_quoted(data['reason'])}"


def _in_full(event: Event) -> str:
    story = narrate(event)
    parts = [story.summary, story.after.replace("\n", "; "), story.reason and f"Reason: {story.reason}"]
    return f"{when(event.recorded_at)}: {'. '.join(filter(None, parts))}"
