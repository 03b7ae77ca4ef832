from fastapi import Response

from app.audit.narrative import narrate
from app.http.downloads import download
from app.services import audit
from app.services.paging import Paging
from app.services.trials.registration import get_trial
from app.web.routing import page
from app.web.visit import Visit

_EVENTS_A_PAGE = 100


@page("/trials/{trial_id}/audit")
def show_audit_trail(visit: Visit, trial_id: str) -> Response:
    """Newest first."""
    trial = get_trial(visit.database, visit.caller, trial_id)
    last = min(visit.query_number("to", trial.revision), trial.revision)
    first = max(last - _EVENTS_A_PAGE, 0)
    events = audit.list_events(visit.database, visit.caller, trial_id, Paging(str(first), max(last - first, 1))).items
    return visit.render(
        "audit.html",
        trial=trial,
        verification=audit.verify_log(visit.database, visit.caller, trial_id),
        events=[(event, narrate(event)) for event in reversed(events)],
        older=first,
        newer=last + _EVENTS_A_PAGE if last < trial.revision else None,
    )


@page("/trials/{trial_id}/audit.csv")
def download_audit_csv(visit: Visit, trial_id: str) -> Response:
    return download(audit.export_csv(visit.database, visit.caller, trial_id), "text/csv", f"{trial_id}-audit.csv")


@page("/trials/{trial_id}/audit.jsonl")
def download_audit_log(visit: Visit, trial_id: str) -> Response:
    log = audit.export_json_lines(visit.database, visit.caller, trial_id)
    return download(log, "application/x-ndjson", f"{trial_id}-audit.jsonl")
