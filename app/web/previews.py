"""A form shows a grave change's consequences before it stores it."""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from app.audit.documents import TrialDecision
from app.reports.consequences import grave_consequences
from app.services.retries import Terms, Written
from app.trial.records import LoggedDecision
from app.web.forms import Form

Judge = Callable[[LoggedDecision, LoggedDecision], Iterable[str]]

# Warnings that a wrong dose or a mistyped date would raise.
_SLIPS = ("deviation", "fatal_toxicity", "late_dlt", "severe_not_evaluable", "window_unconfirmed")


@dataclass(frozen=True)
class Preview:
    consequences: Sequence[str]
    decision: TrialDecision | None
    """The one that would follow."""
    token: str
    """Confirms these very values and consequences, and no others."""

    @classmethod
    def unless_confirmed(
        cls, form: Form, consequences: Sequence[str], decision: TrialDecision | None = None
    ) -> "Preview | None":
        token = hashlib.sha256(" ".join([form.digest, *consequences]).encode()).hexdigest()
        return cls(consequences, decision, token) if consequences and form["confirmed"] != token else None


def store_or_preview(
    form: Form,
    before: LoggedDecision,
    change: Callable[[Terms], Written[TrialDecision]],
    also: Sequence[str] = (),
    *,
    warns: bool = False,
    judge: Judge = grave_consequences,
) -> Written[TrialDecision] | Preview:
    """`also` are consequences that the two decisions do not show. With `warns`, a new warning is one too."""
    rehearsal = change(replace(form.terms, dry_run=True))
    if rehearsal.is_replayed:
        return rehearsal  # This very form has been stored already.
    consequences = [*also, *judge(before, rehearsal.answer)]
    if warns:
        slips = (flag for flag in rehearsal.answer.safety_flags if flag.code in _SLIPS)
        consequences += [flag.message for flag in slips if flag not in before.safety_flags]
    return Preview.unless_confirmed(form, consequences, rehearsal.answer) or change(form.terms)
