"""What a trial's audit log knows of its subjects, and its cohorts no longer show."""

from collections import defaultdict
from collections.abc import Iterable

from app.core.subjects import subject_key
from app.edc.mapping import FieldMapping
from app.edc.reading.words import folded
from app.edc.reconciliation.ages import Timeline
from app.edc.reconciliation.origins import Origins
from app.edc.reconciliation.spellings import Spelling, spelling
from app.edc.records import Listing, SubjectRecord
from app.trial import happenings
from app.trial.doubts import fingerprint
from app.trial.happenings import Data, Happening


class Precedents:
    TYPES = (happenings.IMPORT_RECEIVED, happenings.COHORT_CORRECTED, happenings.COHORT_VOIDED)

    def __init__(self, past: Iterable[Happening]) -> None:
        """`past` is the trial's events of these types, oldest first."""
        self._reasons: dict[str, set[str]] = defaultdict(set)
        self._removals: dict[Spelling, set[int]] = defaultdict(set)
        self._id_of_uuid: dict[str, str] = {}
        self._files: set[str] = set()
        self.columns: dict[str, dict[str, str]] = {}
        """By format, those that its latest import read."""
        self.origins: dict[str, Origins] = {}
        self._left_out: dict[str, frozenset[tuple[str, str]]] = {}
        """By the fingerprint of the mapping's `where`."""
        self.removed_with_a_dlt: set[str] = set()
        self.timeline = Timeline()
        self.reopened: set[str] = set()
        """The keys of those whose latest correction, made by hand, turned them back to pending."""
        self._reason_of_the_import: str | None = None
        for kind, data in past:
            (self._note_import if kind == happenings.IMPORT_RECEIVED else self._note_correction)(data)

    def is_new_reason(self, subject_id: str, reason: str) -> bool:
        return not _parts(reason) <= self._reasons.get(subject_key(subject_id), set())

    def has_missed(self, file_id: str | None) -> bool:
        """Only once a file has been imported with its id, which release 1.0.0 did not keep."""
        return bool(file_id and self._files and file_id not in self._files)

    def has_seen(self, file_id: str) -> bool:
        return file_id in self._files

    def left_out_under(self, mapping: FieldMapping) -> frozenset[tuple[str, str]] | None:
        return self._left_out.get(fingerprint(mapping.where))

    def news_of_rows(self, listing: Listing, mapping: FieldMapping) -> Data:
        """What later imports must know of the values that leave patients out."""
        before = self.left_out_under(mapping)
        if not mapping.where or (before is not None and before.issuperset(listing.left_out)):
            return {}
        return {"left_out": {"under": fingerprint(mapping.where), "values": list(map(list, listing.left_out))}}

    def earlier_id(self, record: SubjectRecord) -> str | None:
        return self._id_of_uuid.get(record.uuid or "")

    def removed_from(self, record: SubjectRecord) -> set[int]:
        """The cohorts that a correction or a voiding took this subject out of, under any of its names."""
        names = filter(None, (record.id, self.earlier_id(record)))
        return {number for name in names for number in self._removals.get(spelling(name), ())}

    def _note_import(self, data: Data) -> None:
        self._files.update(filter(None, [data.get("file_id")]))
        self.columns[data["format"]] = data.get("columns", {})
        self.timeline.note(data)
        self._reason_of_the_import = data.get("reason")
        self.origins |= {subject_key(name): origins for name, origins in data.get("source_items", {}).items()}
        if left_out := data.get("left_out"):
            known = self._left_out.get(left_out["under"], frozenset())
            self._left_out[left_out["under"]] = known | {(column, value) for column, value in left_out["values"]}
        for subject_id, reason in data.get("source_reasons", {}).items():
            self._reasons[subject_key(subject_id)] |= _parts(reason)
        self._id_of_uuid.update({uuid: subject_id for subject_id, uuid in data.get("source_uuids", {}).items()})

    def _note_correction(self, data: Data) -> None:
        before, after = _subjects(data["before"]), _subjects(data["after"])
        for key, subject in before.items():
            if key not in after:
                self._removals[spelling(key)].add(data["number"])
                (self.removed_with_a_dlt.add if subject["outcome"] == "dlt" else self.removed_with_a_dlt.discard)(key)
            if after.get(key) != subject:
                self._reasons[key] |= _parts(data["reason"] or "")
            if subject["outcome"] != "pending" == after.get(key, subject)["outcome"]:
                is_by_hand = data["reason"] != self._reason_of_the_import
                (self.reopened.add if is_by_hand else self.reopened.discard)(key)


def to_remember(changed: Iterable[SubjectRecord]) -> Data:
    """What an import logs of the records that changed something, for later imports to go by."""
    reasons, uuids = {}, {}
    for record in changed:
        if given := dict.fromkeys(filter(None, (record.reason, *record.item_reasons.values()))):
            reasons[record.id] = "; ".join(given)
        if record.uuid:
            uuids[record.id] = record.uuid
    return {name: value for name, value in (("source_reasons", reasons), ("source_uuids", uuids)) if value}


def _subjects(state: Data) -> dict[str, Data]:
    subjects = () if state["voided"] else state["outcomes"].get("subjects") or ()
    return {subject_key(subject["id"]): subject for subject in subjects}


def _parts(reason: str) -> set[str]:
    """Several reasons are joined with semicolons, and joining old ones makes no new one."""
    return set(filter(None, map(folded, reason.split(";"))))
