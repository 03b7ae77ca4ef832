from fastapi import Response

from app.http.downloads import download
from app.services import audit
from app.services.errors import NotFound
from app.services.trials.registration import get_trial
from app.web.audit_trails import download_trail, show_trail
from app.web.routing import page
from app.web.visit import Visit


@page("/trials/{trial_id}/audit")
def show_audit_trail(visit: Visit, trial_id: str) -> Response:
    try:
        trial = get_trial(visit.database, visit.caller, trial_id)
    except (NotFound, ValueError, KeyError):
        trial = None  # Its rows are damaged or gone, which is when its log is needed most.
    return show_trail(visit, trial_id, "audit.html", trial=trial)


@page("/trials/{trial_id}/audit.pdf")
def download_audit_pdf(visit: Visit, trial_id: str) -> Response:
    return download_trail(visit, trial_id)


@page("/trials/{trial_id}/audit.csv")
def download_audit_csv(visit: Visit, trial_id: str) -> Response:
    return download(audit.export_csv(visit.database, visit.caller, trial_id), "text/csv", f"{trial_id}-audit.csv")


@page("/trials/{trial_id}/audit.jsonl")
def download_audit_log(visit: Visit, trial_id: str) -> Response:
    log = audit.export_json_lines(visit.database, visit.caller, trial_id)
    return download(log, "application/x-ndjson", f"{trial_id}-audit.jsonl")
