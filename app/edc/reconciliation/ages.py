"""Files can arrive late and twice. One that is older than what is stored must clear nobody."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Literal

from app.core.subjects import subject_key
from app.core.wording import some_of
from app.edc.reconciliation.subject_changes import KnownSubject
from app.edc.records import Listing, SubjectRecord
from app.trial.happenings import Data

Age = Literal["older", "repeated", "unknown", "newer"]

_DATED_BY = ("data_cut_off", "made_at")


class Timeline:
    def __init__(self) -> None:
        self._imports: list[Data] = []

    def note(self, received: Data) -> None:
        self._imports.append({name: received.get(name) for name in (*_DATED_BY, "sha256")})

    def age_of(self, received: Data) -> Age:
        """`repeated` if other files have come since the same bytes did."""
        if received["format"] == "redcap":
            return "newer"
        for name in _DATED_BY:
            latest = max((each[name] or "" for each in self._imports), default="")
            if latest and (own := received.get(name)) and own != latest:
                return "older" if own < latest else "newer" if self._imports[-1][name] else "unknown"
        *earlier, last = [each["sha256"] for each in self._imports] or [None]
        return "repeated" if received["sha256"] in earlier and received["sha256"] != last else "unknown"

    def is_moved_on_by(self, received: Data) -> bool:
        dates = ((received.get(name), [each[name] or "" for each in self._imports]) for name in _DATED_BY)
        # After an undated file, no date shows that the next is newer.
        return any(own > max(earlier, default="") if own else any(earlier[-1:]) for own, earlier in dates)


def dated(received: Data) -> str:
    """Its day, or nothing."""
    return next((str(received[name])[:10] for name in _DATED_BY if received.get(name)), "")


def without_stale_answers(
    listing: Listing,
    stored: Mapping[str, KnownSubject],
    reopened: Collection[str],
    age: Age,
    day: str,
    *,
    has_reason: bool,
) -> Listing:
    """`reopened` are the keys of those whom someone has turned back to pending by hand."""
    records, waiting, standing = [], [], []
    for given in listing.records:
        # Its own reasons are for changes that later ones may have undone.
        record = replace(given, reason=None, item_reasons={}) if age == "older" else given
        known = stored.get(key := subject_key(record.id))
        outcome = known.placement.outcome if known else None
        is_overtaken = age in ("older", "repeated") or key in reopened
        onset = known and known.stored and known.stored.onset_on
        if (
            outcome == "dlt"
            and (age == "older" or (day and onset and day < str(onset)))
            and record.dlt in ("no", "blank")
        ):
            standing.append(record.id)
            records.append(SubjectRecord(record.id, record.place))
        elif outcome == "pending" and is_overtaken and record.dlt == "no" and not has_reason:
            waiting.append(record.id)
            records.append(replace(record, evaluable="pending"))
        else:
            records.append(record)
    warnings = list(listing.warnings)
    if standing:
        warnings.append(f"The DLT of {some_of(standing)} stands, as this file is older than what is stored.")
    if waiting:
        warnings.append(
            f"Still pending, as what is stored may be newer than this source: {some_of(waiting)}. "
            "Record their outcome, or import with a reason."
        )
    return replace(listing, records=tuple(records), warnings=tuple(warnings))
