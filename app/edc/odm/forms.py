"""An ODM file's forms as tables. A group that repeats inside a form is a table of its own."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from app.core.faults import Path
from app.core.wording import some_of
from app.edc.odm.document import Address, Item, OdmDocument, OdmSubject, status_item
from app.edc.reading.assembly import Assembly
from app.edc.reading.cells import Cell, Number
from app.edc.reading.columns import Column
from app.edc.records import Finding
from app.edc.redcap.rows import NEEDS_FINISHED_FORM, is_finished, needing_a_finished_form
from app.edc.screening.gathering import is_outcome_visit
from app.edc.screening.vocabulary import is_log
from app.edc.tables import Row, Source, Table
from app.trial.doubts import fingerprint

LABEL = "SubjectKey"
_OF_EVENTS = re.compile(r"(?<![a-z])(?:aes?|adverse)(?![a-z])", re.IGNORECASE)

_TableKey = tuple[str, str | None]


def _written(address: Address) -> str:
    return "".join(f"{oid[:100]}[{key[:40]}]/" for oid, key in address)


class Forms:
    def __init__(
        self, document: OdmDocument, oids: Sequence[str], read: Mapping[str, Column], assembly: Assembly
    ) -> None:
        self._document, self._read, self._assembly = document, read, assembly
        self._positions = {oid: position for position, oid in enumerate(oids)}
        self._need_finished_forms = {
            read[name].position for name in needing_a_finished_form(assembly.mapping) if name in read
        }
        homes = [address for each in document.homes.values() for address in each]
        homes += [
            address for subject in document.subjects.values() for each in subject.groups.values() for address in each
        ]
        self._repeating_groups = {(form[0], group[0]) for _, form, group in homes if group[1] != "1"}
        self._repeating_forms = {form[0] for event, form, _ in homes if {event[1], form[1]} != {"1"}}
        self._tables = self._made_tables()
        self._singles = {name: Table({0: name}, {name: Column(0, name)}) for name in ("subject", *NEEDS_FINISHED_FORM)}
        """For a cell that is on no form."""
        # All items, so that `unread` has those too whose values were not kept.
        self._everything = Table({at: oid for oid, at in self._positions.items() if not self._is_status(oid)}, read)

    def _is_status(self, oid: str) -> bool:
        return self._document.is_from_redcap and oid.endswith("_complete")

    def _key(self, address: Address) -> _TableKey:
        form, group = address[1][0], address[2][0]
        return form, group if (form, group) in self._repeating_groups else None

    def _made_tables(self) -> dict[_TableKey, Table]:
        items: dict[_TableKey, dict[int, str]] = {}
        for oid, homes in self._document.homes.items():
            for key in set(map(self._key, homes)) if not self._is_status(oid) else ():
                items.setdefault(key, {})[self._positions[oid]] = oid
        tables = {}
        for key, columns in items.items():
            read = {name: column for name, column in self._read.items() if column.position in columns}
            # Until someone has a second event, only its name shows that a form is a log.
            repeats = key[1] is not None or key[0] in self._repeating_forms or _OF_EVENTS.search(key[0]) is not None
            of_events = is_log(columns.values(), read, self._assembly.mapping, repeats=repeats)
            tables[key] = Table(columns, read, of_events, repeats or of_events)
        return tables

    def source(self) -> Source:
        document, rows = self._document, []
        present = {key: subject for key, subject in document.subjects.items() if not subject.removed}
        for key, subject in present.items():
            path: Path = ("subjects", (subject.label or key[1])[:64])
            is_named_by_key = subject.label and self._assembly.mapping.subject is None
            rows.append(
                self._single(
                    key, path, "subject", Cell(subject.label or "", (*path, LABEL)) if is_named_by_key else None
                )
            )
            rows += [*self._rows_of(key, path, subject), *self._removals(key, path, subject)]
        return Source(
            "odm",
            [self._everything, *self._tables.values()],
            rows,
            {name: column.name for name, column in self._read.items()},
            not document.is_snapshot,
            document.is_from_redcap,
            {key: subject.uuid for key, subject in present.items() if subject.uuid},
        )

    def _single(self, key: object, path: Path, name: str, cell: Cell | None, visit: str | None = None) -> Row:
        return Row(self._singles[name], key, path, {0: cell} if cell else {}, visit)

    def _rows_of(self, key: object, path: Path, subject: OdmSubject) -> Iterator[Row]:
        rows: dict[tuple[Address, int], Row] = {}

        def row_at(address: Address, version: int) -> Row:
            table = self._key(address)
            place = address if table[1] else address[:2], version
            return rows.get(place) or rows.setdefault(place, Row(self._tables[table], key, path, {}, address[0][0]))

        for (address, oid), versions in subject.items.items():
            position = self._positions[oid]
            if self._is_status(oid):
                continue
            finished = position not in self._need_finished_forms or self._is_finished(subject, address, path)
            for item in versions:
                # A second value in a snapshot goes into a row of its own, and is then found to conflict.
                row = row_at(address, len(rows)) if position in row_at(address, 0).cells else row_at(address, 0)
                row.cells[position] = replace(self._cell(oid, item, address, path), finished=finished)
        for address in (each for group in subject.groups.values() for each in sorted(group)):
            # A snapshot leaves an empty item out.
            if (table := self._tables.get(self._key(address))) and table.is_log and (dlt := table.read.get("dlt")):
                row_at(address, 0).cells.setdefault(
                    dlt.position, Cell("", (*path, dlt.name), address=_written(address))
                )
        yield from rows.values()

    def _cell(self, oid: str, item: Item, address: Address, path: Path) -> Cell:
        definitions = self._document.definitions
        return Cell(
            Number(item.text),
            (*path, oid),
            definitions.unit(oid, item.unit),
            definitions.label(oid, item.text),
            reason=item.reason or self._document.audit_reasons.get(item.audit_id, ""),
            missing_code="null" * item.is_coded_null,
            address=_written(address),
        )

    def _is_finished(self, subject: OdmSubject, address: Address, path: Path) -> bool:
        if not self._document.is_from_redcap:
            return True
        # The status is in a group of its own, on the same instance of the form.
        name, statuses = status_item(address), subject.statuses.get(address[:2], ())
        return bool(statuses) and all(is_finished(status, (*path, name), self._assembly) for status in statuses)

    def _holders_of(self, name: str) -> set[tuple[int, str]]:
        """The depth and OID of each event, form and group that is known to hold the field."""
        oid = self._read[name].name if name in self._read else self._assembly.mapping.names().get(name, "")
        homes = self._document.homes.get(oid, ())
        holders = {(depth, step[0]) for address in homes for depth, step in enumerate(address, start=1)}
        # Rave names an item FORM.ITEM.
        holders |= {(2, oid.partition(".")[0])} if "." in oid else set()
        return holders

    def _removals(self, key: object, path: Path, subject: OdmSubject) -> Iterator[Row]:
        """A removal need not list what it takes with it, and that may have come in an earlier file."""
        if self._document.is_snapshot or not subject.removals:
            return
        holders, unplaced = {name: self._holders_of(name) for name in NEEDS_FINISHED_FORM}, []
        forms = {oid for depth, oid in holders["dlt"] if depth == 2}
        for address, reason in subject.removals.items():
            depth, oid = len(address), address[-1][0]
            emptied = [name for name in holders if (depth, oid) in holders[name]]
            if depth == 3 and address[2][1] != "1" and (2, address[1][0]) in holders["dlt"]:
                emptied = ["dlt"]
            for name in emptied:
                cell = Cell("", (*path, oid), reason=reason, address=_written(address))
                yield self._single(key, path, name, cell, address[0][0])
            may_hold_it = depth == 1 or not forms or address[1][0] in forms
            if may_hold_it and "dlt" not in emptied and is_outcome_visit(address[0][0], self._assembly.mapping):
                unplaced.append(oid)
        if unplaced and not any(oid == self._read.get("dlt", Column(-1, "")).name for _, oid in subject.items):
            name, parts = str(path[1]), some_of(unplaced)
            words = f"may have lost their outcome: {parts} was removed, and the file does not say what it held."
            self._assembly.findings.append(Finding("incomplete", words, name, True, (), fingerprint(name, parts)))
