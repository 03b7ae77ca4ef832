"""Runs a trial again from its log alone, and compares each event with what the rules give."""

import re
from collections.abc import Iterator
from math import isclose
from typing import Any

from app.audit.events import Event
from app.core.cohorts import Cohort
from app.core.doses import Dose
from app.core.position import Amendment
from app.core.protocol import Protocol
from app.trial import happenings
from app.trial.happenings import Happening
from app.trial.ledger import Ledger

# Figures are sums of logarithms, whose last digits differ between machines and library versions.
TOLERANCE = 1e-6
# Wording and versions may change in a later release while the decision stays the same. The hash covers them.
_NOT_RECOMPUTED = re.compile(r"/explanation|/safety_flags/\d+/message|/software_version|/design/version")


class Mismatch(Exception):
    pass


class Replay:
    def __init__(self) -> None:
        self.decisions = 0
        self._ledger: Ledger | None = None
        self._decision_hash = ""

    @property
    def ledger(self) -> Ledger:
        assert self._ledger is not None
        return self._ledger

    @property
    def ends_in_mid_change(self) -> bool:
        return self._ledger is not None and self._ledger.owes_a_decision

    def follow(self, event: Event) -> None:
        """Raises if the event is not what the events before it lead to."""
        expected = self._repeat(event)
        if expected.type != event.type:
            raise Mismatch(f"It should be of the type {expected.type}.")
        for difference in _differences(event.data, expected.data, ""):
            raise Mismatch(difference + self._version_hint(event, expected))
        if event.type == happenings.DECISION_MADE:
            if event.data["design"]["version"] > expected.data["design"]["version"]:
                raise Mismatch(f"Its design is newer than this program's.{self._version_hint(event, expected)}")
            self.decisions, self._decision_hash = self.decisions + 1, event.hash

    def _repeat(self, event: Event) -> Happening:
        data, ledger = event.data, self._ledger
        if (ledger is None) != (event.type == happenings.TRIAL_REGISTERED):
            raise Mismatch("A trial is registered once, in its first event.")
        if ledger is None:
            self._ledger, registration = Ledger.register(data["title"], Protocol.model_validate(data["protocol"]))
            return registration
        if event.type in (happenings.COHORT_VOIDED, happenings.PROTOCOL_AMENDED) and not data["reason"]:
            raise Mismatch("It gives no reason.")
        match event.type:
            case (
                happenings.IMPORT_RECEIVED
                | happenings.MAPPING_SET
                | happenings.REDCAP_CONNECTED
                | happenings.REDCAP_DISCONNECTED
            ):
                return Happening(event.type, data)  # No decision depends on these.
            case happenings.COHORT_REPORTED:
                return ledger.report(Cohort.model_validate(data["after"]["outcomes"]))
            case happenings.COHORT_UPDATED | happenings.COHORT_CORRECTED:
                level = ledger.history.protocol.level_of(Dose.model_validate(data["after"]["dose"]))
                cohort = Cohort.model_validate(data["after"]["outcomes"]).at_level(level)
                return ledger.revise(_number(ledger, data), cohort, data["reason"])
            case happenings.COHORT_VOIDED:
                return ledger.void(_number(ledger, data), data["reason"])
            case happenings.PROTOCOL_AMENDED:
                return ledger.amend(Amendment.model_validate(data["after"]), data["reason"])
            case happenings.DECISION_MADE if ledger.owes_a_decision:
                return ledger.decide()
            case happenings.DECISION_SIGNED if not ledger.owes_a_decision:
                signer = (data[name] for name in ("username", "full_name", "meaning", "dose_level", "reason"))
                return ledger.sign(ledger.signing(self._decision_hash, *signer))
        raise Mismatch(f"An event of the type {event.type} has no place here, or comes from a newer release.")

    def _version_hint(self, event: Event, expected: Happening) -> str:
        if event.type != happenings.DECISION_MADE or event.data.get("design") == expected.data["design"]:
            return ""
        return f" It was made by the design {event.data.get('design')}; this program has {expected.data['design']}."


def _number(ledger: Ledger, data: happenings.Data) -> int:
    if data["number"] not in range(1, len(ledger.history.entries) + 1):
        raise Mismatch(f"There is no cohort {data['number']}.")
    return int(data["number"])


def _differences(logged: Any, expected: Any, path: str) -> Iterator[str]:
    """A release that adds a field to an event must allow here for the older events that lack it."""
    if isinstance(logged, dict) and isinstance(expected, dict):
        for key in {**expected, **logged}:
            if key not in expected:
                yield f"The log has {path}/{key}, which this release does not know."
            elif key not in logged:
                yield f"The log lacks {path}/{key}."
            elif not _NOT_RECOMPUTED.fullmatch(f"{path}/{key}"):
                yield from _differences(logged[key], expected[key], f"{path}/{key}")
    elif isinstance(logged, list) and isinstance(expected, list) and len(logged) == len(expected):
        for index, pair in enumerate(zip(logged, expected, strict=True)):
            yield from _differences(*pair, f"{path}/{index}")
    elif not _agree(logged, expected):
        yield f"The log has {path} = {str(logged)[:200]}, but the rules give {str(expected)[:200]}."


def _agree(logged: Any, expected: Any) -> bool:
    if isinstance(expected, float) and type(logged) in (int, float):
        return isclose(logged, expected, rel_tol=TOLERANCE, abs_tol=TOLERANCE)
    return isinstance(logged, bool) == isinstance(expected, bool) and logged == expected
