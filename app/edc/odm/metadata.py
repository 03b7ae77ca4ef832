"""What an ODM file's Study section says about the items that are read or screened: their codes and units."""

import re
from collections.abc import Callable

from app.edc.limits import MAX_ODM_ENTRIES
from app.edc.reading.xml_events import Attributes
from app.edc.screening.vocabulary import is_grave

_LONGEST_LABEL = 200
# More than a ladder has doses. A dictionary of terms has thousands, and is never read.
_CODES_KEPT_OF_A_LIST = 40
_CHECKBOX_CHOICES = "{https://projectredcap.org}CheckboxChoices"


class Definitions:
    def __init__(self, is_wanted: Callable[[str], bool], count_entry: Callable[[], None]) -> None:
        self.items: dict[str, None] = {}
        self._is_wanted, self._count_entry = is_wanted, count_entry
        self._item: str | None = None
        self._code_list: str | None = None
        self._code: str | None = None
        self._items_of_list: dict[str, set[str]] = {}
        self._labels: dict[tuple[str, str], str] = {}
        self._units_of_item: dict[str, set[str]] = {}
        self._unit_names: dict[str, str] = {}
        self._in_range_check = False
        self._unit: str | None = None
        self._earlier_lists: dict[str, list[tuple[str, str]]] = {}
        """A version of the study may use a list of one that it includes, which comes before the item."""
        self._kept_codes = 0
        self._tick_means: str | None = None
        self.ticks: dict[str, str] = {}
        """The choices of each item that is an option of a REDCap checkbox."""

    def label(self, item: str, code: str) -> str | None:
        return self._labels.get((item, code.strip()))

    def unit(self, item: str, own_unit: str | None) -> str | None:
        oids = [own_unit] if own_unit else self._units_of_item.get(item, ())
        names = {self._unit_names.get(oid) or re.sub(r"^MU[._]", "", oid) for oid in oids}
        # Where several are allowed and the value names none, the joined name matches no ladder.
        return " or ".join(sorted(names)) or None

    def start(self, name: str, attributes: Attributes) -> bool:
        oid = attributes.get("OID", "")
        match name:
            case "MeasurementUnit":
                self._count_entry()
                self._unit, self._unit_names[oid] = oid, attributes.get("Name", "")
            case "ItemDef":
                self._count_entry()
                self._item = oid
                if self._is_wanted(oid):
                    self.items[oid] = None
            case "RangeCheck":
                self._in_range_check = True
            case "MeasurementUnitRef" if self._item and not self._in_range_check:
                self._count_entry()
                self._units_of_item.setdefault(self._item, set()).add(attributes.get("MeasurementUnitOID", ""))
            case "CodeListRef" if self._item:
                self._count_entry()
                self._items_of_list.setdefault(attributes.get("CodeListOID", ""), set()).add(self._item)
                for code, label in self._earlier_lists.get(attributes.get("CodeListOID", ""), ()):
                    self._add_label((self._item, code), label)
            case "CodeList":
                self._code_list, self._tick_means = oid, attributes.get(_CHECKBOX_CHOICES)
            case "CodeListItem" if self._code_list:
                self._code = attributes.get("CodedValue", "").strip()
        return name == "TranslatedText" and (self._code is not None or self._unit is not None)

    def end(self, name: str, text: str) -> None:
        match name:
            case "ItemDef":
                self._item = None
            case "RangeCheck":
                self._in_range_check = False
            case "CodeList":
                self._code_list = None
            case "TranslatedText" if self._code_list and self._code is not None and text.strip():
                self._note_code(self._code_list, self._code, text.strip()[:_LONGEST_LABEL])
                self._code = None  # The first language is enough.
            case "TranslatedText" if self._unit is not None and text.strip():
                # Where a unit's name is spelt out, its symbol is what a ladder has.
                if re.search("gram|unit|litre|liter", self._unit_names[self._unit], re.IGNORECASE):
                    self._unit_names[self._unit] = text.strip()[:_LONGEST_LABEL]
                self._unit = None
            case "MeasurementUnit":
                self._unit = None
            case "CodeListItem":
                self._code = None

    def _note_code(self, code_list: str, code: str, label: str) -> None:
        for item in self._items_of_list.get(code_list, ()):
            self._add_label((item, code), label)
            if self._tick_means:
                self.ticks[item] = self._tick_means
        codes = self._earlier_lists.get(code_list, [])
        if len(codes) < _CODES_KEPT_OF_A_LIST and self._kept_codes < MAX_ODM_ENTRIES:
            self._kept_codes += 1
            self._earlier_lists[code_list] = [*codes, (code[:_LONGEST_LABEL], label)]

    def _add_label(self, key: tuple[str, str], label: str) -> None:
        if key[0] not in self.items and not is_grave(label):
            return
        self._count_entry()
        earlier = self._labels.setdefault(key, label)
        if earlier.casefold() != label.casefold():
            # Two versions of the study disagree, and a label with both in it is read as neither.
            self._labels[key] = f"{earlier} / {label}"[:_LONGEST_LABEL]
