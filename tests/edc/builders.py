"""Exports of one trial in each format, under the usual names.

A row has the keys subject, cohort, dose (in mg), dlt and evaluable. The last two are "yes", "no" or "".
"""

import csv
import io
import uuid
from xml.sax.saxutils import quoteattr

import openpyxl

COLUMNS = ("subject", "cohort", "dose", "dlt", "evaluable")
DIALECTS = ("plain", "rave", "openclinica", "redcap")

_NAMESPACES = (
    'xmlns="http://www.cdisc.org/ns/odm/v1.3" xmlns:mdsol="http://www.mdsol.com/ns/odm/metadata" '
    'xmlns:OpenClinica="http://www.openclinica.org/ns/odm_ext_v130/v3.1" xmlns:redcap="https://projectredcap.org"'
)
_CODES = {"yes": "1", "no": "0"}


def as_table(rows):
    return [list(COLUMNS), *([row.get(column, "") for column in COLUMNS] for row in rows)]


def as_csv(rows, separator=",", encoding="utf-8"):
    output = io.StringIO()
    csv.writer(output, delimiter=separator).writerows(as_table(rows))
    return output.getvalue().encode(encoding)


def as_xlsx(rows):
    return saved(workbook(Listing=as_table(rows)))


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        for row in table:
            sheet.append([None if cell == "" else cell for cell in row])
    return book


def saved(book):
    output = io.BytesIO()
    book.save(output)
    return output.getvalue()


def element(name, *children, **attributes):
    """A double underscore in an attribute's name stands for a colon."""
    pairs = (f" {key.replace('__', ':')}={quoteattr(str(value))}" for key, value in attributes.items())
    return f"<{name}{''.join(pairs)}>{''.join(children)}</{name}>\n"


def item(oid, value=None, *children, **attributes):
    return element("ItemData", *children, ItemOID=oid, **({} if value is None else {"Value": value}), **attributes)


def visit(*items, event="CYCLE1", form="TOX", repeat=1):
    group = element("ItemGroupData", *items, ItemGroupOID=f"{form}_GROUP")
    page = element("FormData", group, FormOID=form, FormRepeatKey=repeat)
    return element("StudyEventData", page, StudyEventOID=event)


def subject(key, *children, **attributes):
    return element("SubjectData", *children, SubjectKey=key, **attributes)


def clinical(*subjects):
    return element("ClinicalData", *subjects, StudyOID="PHASE1", MetaDataVersionOID="1")


def study(*definitions):
    return element("Study", element("MetaDataVersion", *definitions, OID="1", Name="1"), OID="PHASE1")


def odm(*children, file_type="Snapshot"):
    root = f'<ODM {_NAMESPACES} ODMVersion="1.3" FileOID="1" FileType="{file_type}">'
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{root}\n{"".join(children)}</ODM>\n'.encode()


def redcap_form(name, values, status, repeat=1):
    fields = element("ItemGroupData", *(item(*pair) for pair in values.items()), ItemGroupOID=f"{name}.fields")
    complete = element("ItemGroupData", item(f"{name}_complete", status), ItemGroupOID=f"{name}.{name}_complete")
    return element("FormData", fields, complete, FormOID=f"Form.{name}", FormRepeatKey=repeat)


def as_odm(rows, dialect="plain"):
    if dialect == "rave":
        blocks = (block for row in rows for block in _rave_blocks(row))
        return b"\xef\xbb\xbf" + odm(*blocks, file_type="Transactional")
    build = {"plain": _plain, "openclinica": _openclinica, "redcap": _redcap}[dialect]
    definitions = study(*(element("ItemDef", OID=name, Name=name, DataType="text") for name in COLUMNS[1:]))
    return odm(definitions, clinical(*map(build, rows)))


def _values(row):
    return {name: row.get(name, "") for name in COLUMNS[1:]}


def _plain(row):
    return subject(row["subject"], visit(*(item(name, value) for name, value in _values(row).items() if value != "")))


def _rave_blocks(row):
    key = uuid.uuid5(uuid.NAMESPACE_OID, row["subject"])
    names = {"mdsol__SubjectKeyType": "SubjectUUID", "mdsol__SubjectName": row["subject"]}
    yield clinical(subject(key, TransactionType="Upsert", **names))
    for name, value in _values(row).items():
        yield clinical(subject(key, visit(item(name, value, TransactionType="Upsert")), **names))


def _openclinica(row):
    items = (
        item(name, _CODES.get(value, value)) if value != "" else item(name, "NI", IsNull="Yes")
        for name, value in _values(row).items()
    )
    group = element("ItemGroupData", *items, ItemGroupOID="IG_TOX_UNGROUPED", TransactionType="Insert")
    event = element("StudyEventData", element("FormData", group, FormOID="F_TOX_V1"), StudyEventOID="SE_CYCLE1")
    return subject(f"SS_{row['subject']}", event, OpenClinica__StudySubjectID=row["subject"])


def _redcap(row):
    given = {name: _CODES.get(value, value) for name, value in _values(row).items() if value != ""}
    outcome = {name: given.pop(name) for name in ("dlt", "evaluable") if name in given}
    enrolment = redcap_form("enrolment", {"record_id": row["subject"], **given}, 2)
    toxicity = redcap_form("toxicity", outcome, 2 if outcome else 0)
    return subject(row["subject"], enrolment, toxicity, redcap__RecordIdField="record_id")
