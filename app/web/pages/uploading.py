import base64
import binascii
import zlib

from fastapi import Response

from app.core.faults import invalid, parse
from app.edc.sources import MAX_IMPORT_BYTES
from app.http.downloads import download
from app.reports.consequences import grave_consequences
from app.services.access import Permission
from app.services.imports.listings import ImportOptions, import_file
from app.services.imports.mappings import template_csv
from app.services.reports.trial_pages import form_context
from app.services.retries import Terms
from app.web.routing import form_page, page
from app.web.visit import Visit


def _packed(raw: bytes) -> str:
    """The previewed file rides in the form, so that the very same bytes are imported and none are kept meanwhile."""
    return base64.b64encode(zlib.compress(raw, 1)).decode()


def _file(visit: Visit) -> bytes:
    if visit.upload is not None:
        return visit.upload
    try:
        unpacker = zlib.decompressobj()
        raw = unpacker.decompress(base64.b64decode(visit.form["previewed"]), MAX_IMPORT_BYTES + 1)
        if unpacker.eof:
            return raw
    except (binascii.Error, zlib.error, ValueError):
        pass
    raise invalid("file", "Choose a file.")


@form_page("/trials/{trial_id}/import", Permission.REPORT, max_bytes=MAX_IMPORT_BYTES * 3 // 2)
def upload_listing(visit: Visit, trial_id: str) -> Response:
    form, preview, packed = visit.form, None, ""
    form.values.setdefault("file", "")
    # Read first: if the trial changes after this, the import is refused and previewed again.
    shown = form_context(visit.database, visit.caller, trial_id)
    if visit.is_submission:
        where = visit.database, visit.caller, trial_id
        with form.showing_errors(lambda path: path if path == ("reason",) else ("file",)):
            raw, options = _file(visit), parse(ImportOptions, {"reason": form.text("reason")})
            if form["action"] == "import":
                with form.showing_errors(lambda path: path if path == ("reason",) else ("file",)):
                    written = import_file(*where, raw, options, form.terms)
                    return visit.redirect(f"/trials/{trial_id}", "imported" if written.created else "unchanged")
            preview, packed = (
                import_file(*where, raw, options, Terms(dry_run=True)).answer,
                _packed(raw),
            )
    form.values.pop("revision", None)  # The preview is always of the trial as it is now.
    consequences = list(grave_consequences(shown.decision, preview.decision)) if preview else []
    return visit.render("import.html", trial=shown.trial, consequences=consequences, preview=preview, packed=packed)


@page("/trials/{trial_id}/listing.csv")
def download_template(visit: Visit, trial_id: str) -> Response:
    return download(template_csv(visit.database, visit.caller, trial_id), "text/csv", f"{trial_id}-listing.csv")
