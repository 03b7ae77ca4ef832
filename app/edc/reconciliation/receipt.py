"""All that one import would do to a trial, and what its event must say."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from app.core.dates import Date
from app.edc.mapping import FieldMapping
from app.edc.reconciliation.ages import dated, without_stale_answers
from app.edc.reconciliation.comparison import Reconciliation, reconcile
from app.edc.reconciliation.open_doubts import Comparison, lapsed_settlements, open_doubts
from app.edc.reconciliation.origins import with_unmentioned_items
from app.edc.reconciliation.precedents import Precedents, to_remember
from app.edc.reconciliation.setting_aside import in_line_with_stored_dates
from app.edc.reconciliation.subject_changes import stored_subjects
from app.edc.records import Listing
from app.trial.doubts import Doubt, fingerprint
from app.trial.happenings import Data
from app.trial.ledger import Ledger
from app.trial.on_the_day import DltReports


@dataclass(frozen=True)
class Receipt:
    found: Reconciliation
    event: Data | None
    """None if it brings nothing new."""
    needs_a_decision: bool
    """If not, an event only keeps what the next file must be read by."""
    doubt_ids: set[str]
    """Of those that it raises or leaves open about the source."""
    warnings: tuple[str, ...]
    remarks: tuple[str, ...]


def receive(
    ledger: Ledger,
    precedents: Precedents,
    listing: Listing,
    mapping: FieldMapping,
    about: Data,
    reported_on: DltReports,
    today: Date,
) -> Receipt:
    """`about` has the event's fields that describe the file and the request. Raises InvalidInput."""
    history, stored = ledger.history, stored_subjects(ledger.history)
    age, has_reason = precedents.timeline.age_of(about), bool(about["reason"])
    listing, origins = with_unmentioned_items(history, stored, precedents.origins, listing, mapping.window)
    listing = without_stale_answers(listing, stored, precedents.reopened, age, dated(about), has_reason=has_reason)
    listing = in_line_with_stored_dates(history, listing, today)
    found = reconcile(history, precedents, listing, ledger.but_for_the_restore().plan, reported_on)

    source = fingerprint(about["sha256"], about.get("data_cut_off"))
    is_stale, is_vouched_for = age in ("older", "repeated"), age == "newer" or (has_reason and age != "older")
    comparison = Comparison(listing, mapping, source, ledger.decision.sequence, is_stale, is_vouched_for)
    earlier = [each for each in ledger.doubts if not each.is_of_a_change]
    doubts = open_doubts(earlier, found.findings, ledger.minutes.settled, found.patients, comparison)
    proven = [each for each in ledger.doubts if each.is_of_a_change and each.kind == "window" and found.proves_windows]
    of_changes = {
        each.id: each for each in (*ledger.doubts, *found.doubts) if each.is_of_a_change and each not in proven
    }
    endings = {
        "ended_doubts": [each.message for each in proven],
        "lapsed_settlements": lapsed_settlements(ledger.minutes.settled, comparison) if age != "older" else [],
    }
    learnt = precedents.news_of_rows(listing, mapping) | (
        {"source_items": origins} if origins and age != "older" else {}
    )

    event = {"missing_subjects": found.missing} | about | learnt
    # A DLT in a part that is not read changes no patient, and must reach the decision all the same.
    if needs_a_decision := bool(found.cohorts or doubts != earlier or any(endings.values())):
        event = event | to_remember(found.changed_records) | {name: each for name, each in endings.items() if each}
        event |= {"source_doubts": [each.message for each in doubts], "doubts": [each.message for each in found.doubts]}
        event |= {"open_doubts": [each.model_dump(mode="json") for each in (*doubts, *of_changes.values())]}
    is_news = needs_a_decision or learnt or _matters_to_later_files(listing, precedents, about, doubts, found)
    return Receipt(
        found,
        event if is_news else None,
        needs_a_decision,
        {each.id for each in (*doubts, *found.doubts)},
        (*listing.warnings, *found.warnings),
        (*_endings(earlier, doubts, found), *listing.remarks, *found.remarks),
    )


def _matters_to_later_files(
    listing: Listing, precedents: Precedents, about: Data, doubts: Sequence[Doubt], found: Reconciliation
) -> bool:
    """By its id, which the next file of changes names; or by its date, while an older file could loosen anything."""
    if listing.changes_only and listing.file_id and not precedents.has_seen(listing.file_id):
        return True
    could_be_undone = any(each.holds for each in doubts) or any(
        each.outcome in ("pending", "dlt") for each in found.patients.values()
    )
    return could_be_undone and precedents.timeline.is_moved_on_by(about)


def _endings(earlier: Sequence[Doubt], now: Sequence[Doubt], found: Reconciliation) -> Iterator[str]:
    """Of doubts that are neither borne out nor raised again."""
    for doubt in (each for each in earlier if each.holds):
        raised = {name for each in now if each.kind == doubt.kind for name in each.subjects}
        left = doubt.beside(found.patients)
        if left and left.evidence and (ended := left.only_for(each for each in left.subjects if each not in raised)):
            yield f"This ends the doubt: {ended.message}"
