"""Runs every check on a protocol, in the time that there is."""

from collections import OrderedDict
from collections.abc import Callable, Iterator
from threading import Lock
from typing import NamedTuple

from app.core.design import DesignError
from app.core.protocol import Protocol
from app.core.rules import rules_for
from app.core.wording import listed
from app.simulation.checks.bold_steps import bold_steps
from app.simulation.checks.early_escalation import escalates_before_follow_up
from app.simulation.checks.findings import ProtocolWarning
from app.simulation.checks.quiet_trials import fails_to_climb, stops_on_one_dlt
from app.simulation.checks.selection import poor_selection
from app.simulation.deadline import Deadline, OutOfTime, within

SECONDS = 2.7
CUT_SHORT = "check_cut_short"
_REMEMBERED = 512


class _Check(NamedTuple):
    run: Callable[[Protocol], Iterator[ProtocolWarning]]
    share: float
    """Of the time that is left, so that a slow one does not starve those after it."""
    subject: str


_CHECKS = (
    _Check(escalates_before_follow_up, 0.3, "an escalation before follow-up"),
    _Check(stops_on_one_dlt, 0.4, "a stop on one DLT"),
    _Check(fails_to_climb, 0.3, "a dose that it is stuck at or cannot reach"),
    _Check(bold_steps, 0.4, "bold escalations"),
    _Check(poor_selection, 1, "poor selection"),
)
# Those that follow a few histories, and so are quick enough to run for every design on a page.
_QUICK = (_CHECKS[0]._replace(share=0.5), _CHECKS[1]._replace(share=0.8), _CHECKS[2]._replace(share=1))
_finished: OrderedDict[object, tuple[ProtocolWarning, ...]] = OrderedDict()
_lock = Lock()


def check_protocol(
    protocol: Protocol, seconds: float = SECONDS, *, quickly: bool = False
) -> tuple[ProtocolWarning, ...]:
    """A check that ran out of time, or that the design failed in, is named in a last warning."""
    key = protocol, type(rules_for(protocol).design), quickly
    if (known := _finished.get(key)) is not None:
        return known
    deadline, warnings, unfinished, failure = Deadline.after(seconds), list[ProtocolWarning](), [], ""
    for check in _QUICK if quickly else _CHECKS:
        try:
            with within(check.share * deadline.seconds_left):
                warnings.extend(check.run(protocol))  # It keeps what came before an exception.
        except OutOfTime:
            unfinished.append(check.subject)
        except Exception as error:  # A plug-in may raise anything, and no protocol is refused for a check.
            unfinished.append(check.subject)
            failure = str(error) if isinstance(error, DesignError) else f"The design raised {type(error).__name__}."
    if unfinished:
        cause = (
            f"{failure} That would happen in the trial too." if failure else "Check again, or simulate the protocol."
        )
        message = f"The search for {listed(unfinished)} was cut short, so a fault may have been missed. {cause}"
        return (*warnings, ProtocolWarning(code=CUT_SHORT, message=message))
    with _lock:
        _finished[key] = tuple(warnings)
        if len(_finished) > _REMEMBERED:
            _finished.popitem(last=False)
    return tuple(warnings)
