import base64
import binascii
import io
import json
import zlib
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from fastapi import Response

from app.core.faults import InvalidInput, Path, invalid, parse
from app.edc.mapping import FieldMapping
from app.edc.records import Question, Unanswered
from app.edc.sources import MAX_IMPORT_BYTES, File
from app.edc.survey import SurveyedColumn, lacks_a_needed_column
from app.http.downloads import download
from app.reports.consequences import grave_consequences
from app.services.access import Permission
from app.services.imports.listings import ImportOptions, ImportResult, import_file
from app.services.imports.mappings import set_mapping, survey_files, template_csv
from app.services.reports.trial_pages import form_context
from app.services.retries import Terms, Written
from app.web.mapping_fields import ROLES, as_suggested, mapping_of, row_choices
from app.web.routing import form_page, page
from app.web.visit import Visit

_INDEX_BYTES = 16_384
_ASKED = ("yes", "no", "blank", "not_evaluable", "values")


def _packed(files: Sequence[File]) -> str:
    """The previewed files ride in the form, so that the very same bytes are imported and none are kept meanwhile."""
    index = json.dumps([(file.name[:100], len(file.raw)) for file in files]).encode()
    return base64.b64encode(zlib.compress(b"".join([index, b"\n", *(file.raw for file in files)]), 1)).decode()


def _files(visit: Visit) -> list[File]:
    if visit.uploads:
        return visit.uploads
    with suppress(binascii.Error, zlib.error, ValueError, TypeError, RecursionError):
        unpacker = zlib.decompressobj()
        stream = io.BytesIO(
            unpacker.decompress(base64.b64decode(visit.form["previewed"]), MAX_IMPORT_BYTES + _INDEX_BYTES)
        )
        if unpacker.eof and (index := json.loads(stream.readline(_INDEX_BYTES))):
            return [File(str(name), stream.read(min(size, MAX_IMPORT_BYTES))) for name, size in index]
    raise invalid("file", "Choose a file.")


def _field_of(path: Path) -> Path:
    return path if path in (("reason",), ("data_cut_off",)) else ("file",)


def _import(
    visit: Visit, trial_id: str, files: list[File], mapping: FieldMapping | None, terms: Terms
) -> Written[ImportResult]:
    options = parse(ImportOptions, {name: visit.form.text(name) for name in ("reason", "data_cut_off")})
    written = import_file(visit.database, visit.caller, trial_id, files, options, terms, mapping)
    if mapping and not terms.dry_run and visit.caller.may(Permission.CONNECT):
        set_mapping(visit.database, visit.caller, trial_id, mapping)
    return written


@form_page("/trials/{trial_id}/import", Permission.REPORT, max_bytes=MAX_IMPORT_BYTES * 3 // 2)
def upload_listing(visit: Visit, trial_id: str) -> Response:
    form, preview, files, columns, stored = visit.form, None, list[File](), list[SurveyedColumn](), FieldMapping()
    questions: Sequence[Question] = ()
    form.values.setdefault("file", "")
    # Read first: if the trial changes after this, the import is refused and previewed again.
    shown = form_context(visit.database, visit.caller, trial_id)
    if visit.is_submission:
        with form.showing_errors(_field_of):
            files, mapping = _files(visit), None
            with suppress(InvalidInput):
                columns, stored = survey_files(visit.database, visit.caller, trial_id, files)
            if form["mapped"] and columns:
                with form.showing_errors(lambda path: ("map", *path) if path[0] in _ASKED else path):
                    mapping = mapping_of(form, columns, stored)
            if form["action"] == "import" and not form.errors:
                with form.showing_errors(_field_of):
                    written = _import(visit, trial_id, files, mapping, form.terms)
                    return visit.redirect(f"/trials/{trial_id}", "imported" if written.created else "unchanged")
            if form["action"] != "map" and (mapping or not form["mapped"]):
                try:
                    preview = _import(visit, trial_id, files, mapping, Terms(dry_run=True)).answer
                except Unanswered as refusal:
                    questions = refusal.questions  # To be asked is no mistake.
                    if not columns:
                        raise
    if columns and not preview and not form["mapped"]:
        form.values |= as_suggested(columns, stored)
        if form["action"] != "import" and form.errors.keys() == {"file"} and lacks_a_needed_column(columns, stored):
            form.errors, form.status = {}, 200  # Unfamiliar headings are no mistake: this page is the next step.
    form.values.pop("revision", None)  # The preview is always of the trial as it is now.
    consequences = list(grave_consequences(shown.decision, preview.decision)) if preview else []
    context: dict[str, Any] = {"consequences": consequences, "preview": preview, "columns": columns, "roles": ROLES}
    context |= {"questions": questions, "row_choices": list(row_choices(form, columns, questions))}
    return visit.render(
        "import.html", trial=shown.trial, packed=_packed(files) if columns or preview else "", **context
    )


@page("/trials/{trial_id}/listing.csv")
def download_template(visit: Visit, trial_id: str) -> Response:
    return download(template_csv(visit.database, visit.caller, trial_id), "text/csv", f"{trial_id}-listing.csv")
