"""A response that is not recorded is never taken to be absent."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from app.core.arrays import Bools, Ints
from app.core.safety.rule import Case, Notice
from app.core.wording import listed

if TYPE_CHECKING:
    from app.core.position import Position
    from app.core.rules import Rules


class PendingResponses(Notice):
    code = "pending_responses"
    rank = 421
    is_routine = True
    since = 2

    def waits(self, case: Case, allowed: Ints) -> Bools:
        return case.evidence.anyone_awaiting_response

    def message(self, position: Position) -> str | None:
        awaited = position.evidence.awaiting_response
        if awaited is None or position.status == "stopped":
            return None
        pairs = zip(awaited[0].tolist(), position.protocol.doses, strict=True)
        where = listed([f"{count} at {dose}" for count, dose in pairs if count])
        is_unsplit = position.rules.needs_joint_counts and any(counts.unsplit for counts in position.further)
        return (
            f"Responses are pending: {where}. A response that is not recorded is never taken to be absent."
            + " Counts must also say how many patients had both a response and a DLT." * is_unsplit
        )

    def in_protocol(self, rules: Rules) -> Iterator[str]:
        if rules.design.uses_responses:
            yield "No dose is chosen until every evaluable patient's response is known."
