"""Several tables joined by subject, such as SDTM's DM, EX, AE and SUPPAE."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from app.core.faults import Fault, Path, refuse
from app.edc.limits import MAX_ROWS
from app.edc.listings.rows import listing_rows
from app.edc.listings.sheets import Header, Line, Sheet, body_of, is_from_redcap, rows_beside
from app.edc.listings.stray_rows import StrayRows
from app.edc.reading.assembly import Assembly
from app.edc.reading.cells import quoted, refusal, trimmed
from app.edc.reading.columns import Column, Columns, only_ones
from app.edc.reading.words import squeezed
from app.edc.tables import Source

_QUALIFIER_COLUMNS = ("usubjid", "rdomain", "idvar", "idvarval", "qnam", "qval")
_MAX_QUALIFIERS = 200


def joined_source(tables: Sequence[Sheet], assembly: Assembly) -> Source:
    if sum(1 for table in tables for _ in zip(table.rows(), range(MAX_ROWS + 1), strict=False)) > MAX_ROWS:
        raise refusal(f"The files together have more than {MAX_ROWS} rows.")
    columns, main = Columns(assembly.mapping), with_supplements(tables)
    if len(main) < len(tables):
        main = _with_an_empty_flag(main, columns, assembly)
    found = [_columns_of(table, columns) for table in main]
    together = {field: candidates for each in found for field, candidates in each.items()}
    refuse(columns.absences(together, "column"))
    made, rows = [], []
    for table, chosen in zip(main, map(only_ones, found), strict=True):
        names = table.header.names
        body = body_of(table, chosen["subject"], StrayRows(chosen, len(names), assembly.meanings), assembly)
        own = listing_rows(body, names, chosen, assembly, is_joined=True)
        made += own[0]
        rows += [*own[1], *rows_beside(table, assembly)]
    return Source(main[0].format, made, rows, {field: candidates[0].name for field, candidates in together.items()})


def with_supplements(tables: Sequence[Sheet]) -> list[Sheet]:
    """Those that are not supplemental, with the others' qualifiers as columns."""
    main = [table for table in tables if not _is_supplemental(table)]
    for supplement in filter(_is_supplemental, tables):
        main = _with_qualifiers(main, supplement)
    return main


def _with_an_empty_flag(main: list[Sheet], columns: Columns, assembly: Assembly) -> list[Sheet]:
    """Until a trial's first DLT, a supplemental table has no row with the flag's name."""
    flag, logs = assembly.mapping.dlt, [table for table in main if _domain_of(table) == "ae"]
    if not flag or len(logs) != 1 or any("dlt" in columns.candidates(table.header.names) for table in main):
        return main
    assembly.doubt_about(
        flag, f"No table has the DLT flag {quoted(flag)}, which is right only if nobody has had a DLT."
    )
    rows = [(number, [*row, ""]) for number, row in _data(logs[0])]
    flagged = replace(logs[0], header=logs[0].header._replace(names=[*logs[0].header.names, flag]), rows=lambda: rows)
    return [flagged if table is logs[0] else table for table in main]


def _columns_of(table: Sheet, columns: Columns) -> dict[str, list[Column]]:
    names, found = table.header.names, columns.candidates(table.header.names)
    # SDTM's DM has the id within the site too, which the other tables lack.
    if unique := [column for column in found.get("subject", ()) if squeezed(column.name) == "usubjid"]:
        found["subject"] = unique
    faults = [*columns.ambiguities(found, "column"), *columns.doubts(names, "column")]
    if "subject" not in found:
        faults.append(Fault((), "There is no column for subject, by which the files are joined."))
    elif is_from_redcap(names, columns):
        faults.append(Fault((), "It is a REDCap export, whose forms' status counts. Send the project as one file."))
    refuse(Fault(("files", table.name, *fault.path), f"{quoted(table.name)}: {fault.detail}") for fault in faults)
    return found


def _positions(table: Sheet) -> dict[str, int]:
    return {squeezed(name): position for position, name in enumerate(table.header.names)}


def _is_supplemental(table: Sheet) -> bool:
    return _positions(table).keys() >= set(_QUALIFIER_COLUMNS)


def _data(table: Sheet) -> Iterator[Line]:
    for number, row in table.rows():
        if number > table.header.number:
            if len(row) != len(table.header.names):
                raise refusal(f"Row {number} of {quoted(table.name)} has not as many cells as its header.")
            yield number, row


def _with_qualifiers(main: list[Sheet], supplement: Sheet) -> list[Sheet]:
    """Each QNAM becomes a column of the table that it qualifies. One that finds no row could be a lost DLT."""
    at = _positions(supplement)
    entries = [(n, [trimmed(row[at[name]]) for name in _QUALIFIER_COLUMNS]) for n, row in _data(supplement)]
    for domain in dict.fromkeys(entry[1] for _, entry in entries):
        places = [place for place, table in enumerate(main) if _domain_of(table) == domain.lower()]
        if len(places) != 1:
            raise refusal(f"{quoted(supplement.name)} qualifies {quoted(domain)}. Send that table with it, once.")
        own = [(number, entry) for number, entry in entries if entry[1] == domain]
        main = [_widened(table, own, supplement.name) if place in places else table for place, table in enumerate(main)]
    return main


def _domain_of(table: Sheet) -> str:
    at = _positions(table)
    if "domain" in at and (first := next(_data(table), None)):
        return trimmed(first[1][at["domain"]]).lower()
    return next((name[:2] for name in at if name[2:] == "seq"), "")


def _key(text: str) -> str:
    return trimmed(text).removesuffix(".0")


def _widened(table: Sheet, entries: list[Line], source: str) -> Sheet:
    at, added = _positions(table), list(dict.fromkeys(entry[4] for _, entry in entries))
    if len(added) > _MAX_QUALIFIERS or "usubjid" not in at:
        raise refusal(f"{quoted(source)} needs USUBJID in {quoted(table.name)}, and at most {_MAX_QUALIFIERS} QNAMs.")
    rows = [(number, [*row, *[""] * len(added)]) for number, row in _data(table)]
    by_subject: dict[str, list[list[str]]] = {}
    for _, row in rows:
        by_subject.setdefault(trimmed(row[at["usubjid"]]), []).append(row)
    faults = []
    for number, (subject, _, variable, value, name, answer) in entries:
        position, column = at.get(squeezed(variable)), len(table.header.names) + added.index(name)
        is_of_all = variable in ("", "NA")
        parents = [
            row
            for row in by_subject.get(subject, ())
            if is_of_all or (position is not None and _key(row[position]) == _key(value))
        ]
        path: Path = ("rows", f"{number} of {source}")
        if not parents or any(row[column] not in ("", answer) for row in parents):
            fault = "contradicts another row" if parents else f"matches no row of {quoted(table.name)}"
            faults.append(Fault(path, f"Row {path[1]}: the {quoted(name)} of {quoted(subject)} {fault}."))
        for row in parents:
            row[column] = answer
    refuse(faults)
    header = Header(table.header.fields, table.header.number, [*table.header.names, *added])
    return replace(table, header=header, rows=lambda: rows)
