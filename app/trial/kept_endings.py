"""A trial with backfill ends on the outcomes known at the time, which its cohorts alone do not show."""

from dataclasses import replace

from app.core.position import Position
from app.core.safety.catalogue import LASTING_ENDINGS, TOXICITY_ENDINGS
from app.trial.history import History
from app.trial.records import LoggedDecision


def with_its_ending_kept(history: History, last: LoggedDecision | None, *, is_corrected: bool) -> Position:
    """Later backfill outcomes do not reopen enrolment. A correction or an amendment may."""
    position = history.position
    if position.rules.backfill is None or last is None or is_corrected:
        return position
    if history.versions[-1].reconsiders_completion(history.versions[last.protocol_version].protocol):
        return position
    kept = {flag.code for flag in last.safety_flags} & (LASTING_ENDINGS - TOXICITY_ENDINGS)
    return replace(position, earlier_endings=position.earlier_endings | kept) if kept else position
