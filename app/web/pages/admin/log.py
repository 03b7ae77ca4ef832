from fastapi import Response

from app.http.downloads import download
from app.services import audit
from app.services.access import Permission
from app.web.audit_trails import download_trail, show_trail
from app.web.routing import page
from app.web.visit import Visit


@page("/admin/log", Permission.ADMINISTER)
def show_accounts_log(visit: Visit) -> Response:
    return show_trail(visit, None, "admin/log.html")


@page("/admin/log.pdf", Permission.ADMINISTER)
def download_accounts_pdf(visit: Visit) -> Response:
    return download_trail(visit, None)


@page("/admin/log.csv", Permission.ADMINISTER)
def download_accounts_csv(visit: Visit) -> Response:
    return download(audit.export_csv(visit.database, visit.caller, None), "text/csv", "accounts-audit.csv")


@page("/admin/log.jsonl", Permission.ADMINISTER)
def download_accounts_log(visit: Visit) -> Response:
    log = audit.export_json_lines(visit.database, visit.caller, None)
    return download(log, "application/x-ndjson", "accounts-audit.jsonl")
