"""The cells of a row that feed no field."""

from collections.abc import Iterator
from typing import NamedTuple

from app.edc.mapping import FieldMapping
from app.edc.reading.cells import Cell, MissingCode, SerialDate
from app.edc.reading.columns import CHECKBOX
from app.edc.reading.words import UNKNOWN, as_word, folded
from app.edc.screening.vocabulary import Headings, said_in, words_of
from app.edc.tables import Row, Table


class Heading(NamedTuple):
    name: str
    words: str
    topics: frozenset[str]
    field: str | None
    is_ignored: bool


class Entry(NamedTuple):
    heading: Heading
    cell: Cell
    said: str

    def is_about(self, *topics: str) -> bool:
        return not self.heading.topics.isdisjoint(topics)

    @property
    def is_the_onset(self) -> bool:
        return self.heading.field == "dlt_onset_on" or self.is_about("onset")

    @property
    def is_open(self) -> bool:
        """Neither read nor ignored."""
        return not (self.heading.field or self.heading.is_ignored)


class Entries:
    def __init__(self, mapping: FieldMapping) -> None:
        self._headings, self._tables = Headings(mapping), dict[Table, dict[int, Heading]]()
        self._ignored, self._blanks = set(map(folded, mapping.ignore)), UNKNOWN | {"", *map(as_word, mapping.blank)}

    def of(self, row: Row) -> Iterator[Entry]:
        """Those with a value."""
        headings = self._tables.get(row.table) or self._describe(row.table)
        for position, cell in row.cells.items():
            said = cell.text.date if isinstance(cell.text, SerialDate) else said_in(cell.label or cell.text)
            # Under a heading such as "Status", this word is a value.
            if (said not in self._blanks or said == "ongoing") and not isinstance(cell.text, MissingCode):
                yield Entry(headings[position], cell, said)

    def has(self, topic: str, table: Table) -> bool:
        return any(topic in each.topics for each in (self._tables.get(table) or self._describe(table)).values())

    def _describe(self, table: Table) -> dict[int, Heading]:
        fields = {column.position: field for field, column in table.read.items()}
        is_ignored = folded(table.sheet or "") in self._ignored
        found = self._tables[table] = {
            position: Heading(
                name,
                words_of(name),
                self._headings.topics(name, table.labels.get(position, "")),
                fields.get(position),
                is_ignored or not self._ignored.isdisjoint((folded(name), folded(name.partition(CHECKBOX)[0]))),
            )
            for position, name in table.columns.items()
        }
        return found
