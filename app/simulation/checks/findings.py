"""What a check gives."""

from collections.abc import Iterable
from itertools import groupby

from app.core.cohorts import Cohort
from app.core.fields import Model
from app.core.protocol import Protocol
from app.core.wording import counted

_COHORTS_SHOWN = 12


class ProtocolWarning(Model):
    code: str
    """Stable; the manual lists them. More may be added."""
    message: str


def history_in_words(protocol: Protocol, cohorts: Iterable[Cohort]) -> str:
    """As in "0 DLTs in 3 at 10 mg, then 1 in 3 at 20 mg". Like cohorts in a row are given once."""
    parts: list[str] = []
    for (level, tally), run in groupby(cohorts, lambda cohort: (cohort.dose_level, cohort.tally)):
        dlts, times = tally.dlts if parts else counted(tally.dlts, "DLT"), len(list(run))
        parts.append(f"{dlts} in {tally.evaluable} at {protocol.dose(level)}" + f" {times} times" * (times > 1))
    if len(parts) > _COHORTS_SHOWN:
        parts[3 : -_COHORTS_SHOWN + 4] = ["further cohorts"]
    return ", then ".join(parts)
