"""Streams an ODM 1.3 file, and applies its transactions to the items that are read or screened."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache

from app.core.dates import in_utc
from app.core.subjects import subject_key
from app.edc.limits import MAX_ODM_ENTRIES, MAX_SUBJECTS
from app.edc.odm.metadata import Definitions
from app.edc.reading.cells import quoted, refusal
from app.edc.reading.xml_events import Attributes, Handler, local_name
from app.edc.screening.vocabulary import is_flag, is_grave, is_telling

_ODM = "{http://www.cdisc.org/ns/odm/v1.3}"
_RAVE = "{http://www.mdsol.com/ns/odm/metadata}"
_REDCAP = "{https://projectredcap.org}"
_TRANSACTIONS = ("Insert", "Update", "Upsert", "Remove", "Context")
# Rave and OpenClinica leave what was removed in the file, with one of these attributes.
_MARKS_OF_REMOVAL = {
    ("Removed", "yes"),
    ("Deleted", "yes"),
    ("SubjectActive", "no"),
    ("Status", "removed"),
    ("Status", "auto-removed"),
}
_TWO_PATIENTS = "These may be two patients: export keys that are unique in the study."
_SAMPLES = 30
_DEPTH_OF = {"StudyEventData": 1, "FormData": 2, "ItemGroupData": 3}

Address = tuple[tuple[str, str], ...]
"""The OID and repeat key of an event, then of a form, then of an item group."""
_NO_EVENT = ("", "1")


@dataclass(frozen=True, slots=True)
class Item:
    text: str
    unit: str | None = None
    reason: str = ""
    audit_id: str | None = None
    is_coded_null: bool = False
    """OpenClinica gives the reason for a null, such as UNK, as its Value."""


@dataclass
class OdmSubject:
    label: str | None = None
    uuid: str | None = None
    site: str | None = None
    exists: bool = False
    """Whether the file has mentioned it since it last removed it."""
    removed: bool = False
    items: dict[tuple[Address, str], list[Item]] = field(default_factory=dict)
    removals: dict[Address, str] = field(default_factory=dict)
    """Events, forms and groups that were removed, each with the reason."""
    statuses: dict[Address, set[str]] = field(default_factory=dict)
    """REDCap's word on whether each form is complete."""
    groups: dict[tuple[str, str], set[Address]] = field(default_factory=dict)
    """In a snapshot: the instances of each form's groups, whether or not they hold an item that is kept."""

    def remove(self, address: Address, reason: str) -> None:
        for key in self.items:
            if key[0][: len(address)] == address:
                self.items[key] = [Item("", reason=reason)]
        if address:
            self.removals[address] = reason
        else:
            self.removed, self.exists, self.site = True, False, None


@dataclass(slots=True)
class _Open:
    """An element of the clinical data that has started and not ended."""

    name: str
    address: Address
    transaction: str | None
    attributes: Attributes
    reason: str = ""
    unit: str | None = None


class OdmDocument(Handler):
    def __init__(
        self,
        is_wanted: Callable[[str], bool],
    ) -> None:
        """An item that is not wanted is kept only for a value that may matter."""
        self._is_wanted = lru_cache(maxsize=4096)(is_wanted)
        self.definitions = Definitions(self._is_wanted, self._count_entry)
        self.samples: dict[str, dict[str, None]] = {}
        """Every item that was met, with its first few values."""
        self.is_snapshot = self.is_from_redcap = self.has_clinical_data = False
        self.subjects: dict[tuple[str, str], OdmSubject] = {}
        self.homes: dict[str, set[Address]] = {}
        """Where each kept item was met."""
        self._kept_groups: set[str] = set()
        self.audit_reasons: dict[str | None, str] = {}
        self.studies: dict[str, None] = {}
        self.file_id: str | None = None
        self.made_at: str | None = None
        self.prior_file_id: str | None = None
        self._subject = OdmSubject()
        self._open: list[_Open] = []
        self._study: str | None = None
        self._audit_id: str | None = None
        self._has_root = False
        self._entries = self._skipping = self._removal_work = 0

    def start(self, tag: str, attributes: Attributes) -> bool:
        if not self._has_root:
            self._start_root(tag, attributes)
        elif self._skipping or not tag.startswith(_ODM):
            self._skipping += 1
        elif self._study is not None:
            return self._start_clinical(tag[len(_ODM) :], attributes)
        elif tag == _ODM + "ClinicalData":
            self._study, self.has_clinical_data = attributes.get("StudyOID", ""), True
            if self._study not in self.studies:
                self._count_entry()
                self.studies[self._study] = None
        else:
            self.is_from_redcap |= _REDCAP + "RecordIdField" in attributes
            return self.definitions.start(tag[len(_ODM) :], attributes)
        return False

    def end(self, tag: str, text: str) -> None:
        name = tag[len(_ODM) :]
        if self._skipping:
            self._skipping -= 1
        elif self._study is None:
            self.definitions.end(name, text)
        elif name == "ClinicalData":
            self._study = None
        elif name == "ReasonForChange" and self._open:
            self._open[-1].reason = text
        elif name == "ReasonForChange" and self._audit_id in self.audit_reasons:
            self.audit_reasons[self._audit_id] = text
        elif self._open and name == self._open[-1].name:
            self._close(self._open.pop(), text)

    def _start_root(self, tag: str, attributes: Attributes) -> None:
        if tag != _ODM + "ODM":
            raise refusal(f"The XML is not ODM 1.3: its root is {quoted(tag)}, not ODM in {_ODM.strip('{}')}.")
        if (file_type := attributes.get("FileType", "")) not in ("Snapshot", "Transactional"):
            raise refusal(f"The ODM's FileType must be Snapshot or Transactional, not {quoted(file_type)}.")
        self._has_root, self.is_snapshot = True, file_type == "Snapshot"
        self.is_from_redcap = attributes.get("SourceSystem", "").lower() == "redcap"
        self.made_at = in_utc(attributes.get("AsOfDateTime") or attributes.get("CreationDateTime", ""))
        self.file_id, self.prior_file_id = (
            attributes.get(name, "")[:300] or None for name in ("FileOID", "PriorFileOID")
        )

    def _start_clinical(self, name: str, attributes: Attributes) -> bool:
        if name.startswith("ItemData"):
            is_in_a_group = self._open and len(self._open[-1].address) == 3 and self._open[-1].name == "ItemGroupData"
            if self._is_wanted(oid := attributes.get("ItemOID", "")) or (oid and is_in_a_group):
                self._enter(name, self._address_in_parent(name, 3), attributes)
                return name != "ItemData"
            self._skipping = 1
        elif name in _DEPTH_OF:
            kind = name.removesuffix("Data")
            step = attributes.get(f"{kind}OID", ""), attributes.get(f"{kind}RepeatKey") or "1"
            self._enter(name, (*self._address_in_parent(name, _DEPTH_OF[name] - 1), step), attributes)
        elif name == "SubjectData":
            self._start_subject(attributes)
        elif name == "SiteRef" and self._open and self._open[-1].name == "SubjectData":
            self._note_site(attributes.get("LocationOID", "").strip())
        elif name == "MeasurementUnitRef" and self._open:
            self._open[-1].unit = attributes.get("MeasurementUnitOID")
        elif name == "AuditRecord":
            self._audit_id = attributes.get("ID")
        return name == "ReasonForChange"

    def _address_in_parent(self, name: str, depth: int) -> Address:
        if self._open and not self._open[-1].name.startswith("ItemData"):
            address = self._open[-1].address
            if len(address) == depth:
                return address
            if name == "FormData" and not address:  # REDCap has no events unless the project is longitudinal.
                return (_NO_EVENT,)
        raise refusal(f"The ODM has {name} outside the element that must hold it.")

    def _start_subject(self, attributes: Attributes) -> None:
        key = attributes.get("SubjectKey", "").strip()
        if self._open or not key:
            raise refusal("The ODM has SubjectData without a SubjectKey, or inside other SubjectData.")
        self.is_from_redcap |= _REDCAP + "RecordIdField" in attributes
        self._subject = self.subjects.setdefault((self._study or "", subject_key(key)), OdmSubject())
        if len(self.subjects) > MAX_SUBJECTS:
            raise refusal(f"There are more than {MAX_SUBJECTS} subjects.")
        # OpenClinica's namespace changes with its version.
        labels = (value for name, value in attributes.items() if local_name(name) in ("SubjectName", "StudySubjectID"))
        key_is_label = attributes.get(_RAVE + "SubjectKeyType") != "SubjectUUID"
        self._subject.label = next(labels, None) or self._subject.label or (key if key_is_label else None)
        self._subject.uuid = self._subject.uuid if key_is_label else key.lower()[:64]
        if self._subject.exists and attributes.get("TransactionType") == "Insert" and not self.is_snapshot:
            raise refusal(f"The ODM inserts the SubjectKey {quoted(key)} when it exists. {_TWO_PATIENTS}")
        self._subject.exists = True
        self._enter("SubjectData", (), attributes)

    def _note_site(self, site: str) -> None:
        earlier = self._subject.site
        # A UUID is one patient's wherever it appears, so there a new site is a transfer.
        if site and earlier and site != earlier and not self._subject.uuid:
            key = quoted(self._open[-1].attributes["SubjectKey"])
            raise refusal(f"The SubjectKey {key} is at the sites {quoted(earlier)} and {quoted(site)}. {_TWO_PATIENTS}")
        self._subject.site = site or earlier

    def _enter(self, name: str, address: Address, attributes: Attributes) -> None:
        inherited, own = self._open[-1].transaction if self._open else None, attributes.get("TransactionType")
        if own is not None and own not in _TRANSACTIONS:
            raise refusal(f"The ODM has the unknown TransactionType {quoted(own)}.")
        if any(
            (local_name(key), value.lower()) in _MARKS_OF_REMOVAL for key, value in attributes.items() if key[0] == "{"
        ):
            own = "Remove"
        self._open.append(_Open(name, address, inherited if inherited == "Remove" else own or inherited, attributes))

    def _close(self, element: _Open, text: str) -> None:
        if element.name.startswith("ItemData"):
            self._close_item(element, text)
        elif element.transaction == "Remove" and not (self._open and self._open[-1].transaction == "Remove"):
            self._count_entry()
            self._removal_work += len(self._subject.items)
            if self._removal_work > 20 * MAX_ODM_ENTRIES:
                raise refusal("The ODM has too many removals. Export a snapshot.")
            self._subject.remove(element.address, element.reason)
        elif self.is_snapshot and element.name == "ItemGroupData" and element.transaction != "Remove":
            self._note_group(element.address)

    def _note_group(self, address: Address) -> None:
        """One instance of any other group is enough, should a later subject show that it holds the DLT."""
        groups = self._subject.groups.setdefault((address[1][0], address[2][0]), set())
        if address[2][0] in self._kept_groups or not groups:
            self._count_entry()
            groups.add(address)

    def _close_item(self, element: _Open, text: str) -> None:
        attributes, oid = element.attributes, element.attributes["ItemOID"]
        value = attributes.get("Value") if element.name == "ItemData" else text
        is_status = self.is_from_redcap and oid == status_item(element.address)
        if oid not in self.samples:
            self._count_entry()
        if len(samples := self.samples.setdefault(oid, {})) < _SAMPLES and value:
            samples[value[:300]] = None
        is_kept = self._is_wanted(oid) or is_status or (element.address, oid) in self._subject.items
        if not (is_kept or (value and self._may_matter(self.definitions.label(oid, value) or value))):
            return
        self._count_entry()
        self.homes.setdefault(oid, set()).add(element.address)
        self._kept_groups.add(element.address[2][0])
        if value and element.name in ("ItemDataInteger", "ItemDataFloat", "ItemDataDouble"):
            value = value.strip().removeprefix("+").upper().replace("D", "E")
        is_coded_null = bool(value) and attributes.get("IsNull") == "Yes" and element.transaction != "Remove"
        if element.transaction == "Remove" or attributes.get("IsNull") == "Yes":
            value = ""
        # Rave reports a query or a comment as an Upsert with no Value.
        if value is None or element.transaction == "Context":
            return
        if is_status:
            self._subject.statuses.setdefault(element.address[:2], set()).add(value)
        unit = element.unit or attributes.get("MeasurementUnitOID")
        item = Item(value, unit, element.reason, attributes.get("AuditRecordID"), is_coded_null)
        if item.audit_id:
            self.audit_reasons.setdefault(item.audit_id, "")
        versions = self._subject.items.setdefault((element.address, oid), [])
        if versions and value and not unit and not self.is_snapshot:
            item = replace(item, unit=versions[-1].unit)
        # A snapshot has no history, so a second value there is a conflict and not a change.
        if not self.is_snapshot or element.transaction == "Remove":
            versions.clear()
        versions.append(item)
        if value:
            self._subject.removed = False

    def _may_matter(self, value: str) -> bool:
        """In a whole study's export, flags, dates and prose must not crowd out what is read."""
        return is_flag(value) or is_telling(value) if self._entries < MAX_ODM_ENTRIES // 6 else is_grave(value)

    def _count_entry(self) -> None:
        self._entries += 1
        if self._entries > MAX_ODM_ENTRIES:
            raise refusal(
                f"The ODM has more than {MAX_ODM_ENTRIES} values and definitions that may matter. Export fewer forms."
            )


def status_item(address: Address) -> str:
    """The item in which REDCap says whether the form at this address is complete."""
    return address[1][0].removeprefix("Form.") + "_complete"
