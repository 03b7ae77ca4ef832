"""The page and the PDF of a log, which share a filter. A trial id of None means the accounts log."""

from dataclasses import replace
from typing import Any
from urllib.parse import urlencode

from fastapi import Response

from app.audit.selection import ACCOUNT_KINDS, TRIAL_KINDS, Selection
from app.core.faults import invalid, parse
from app.http.downloads import download
from app.reports.audit_trail import MAX_EVENTS, Trail
from app.services.reports.audit_trails import read_trail, trail_pdf
from app.web.visit import Visit

_EVENTS_A_PAGE = 100
_FIELDS = (*Selection.model_fields, "to", "head")


def _as_asked(visit: Visit, trial_id: str | None, limit: int) -> Trail:
    """Raises InvalidInput."""
    asked = {name: visit.query(name).strip() or None for name in _FIELDS}
    selection = parse(Selection, {name: asked[name] for name in Selection.model_fields})
    if (last := visit.query_number("to", -1) if asked["to"] else None) == -1:
        raise invalid("to", "Must be the number of an event.")
    return read_trail(visit.database, visit.caller, trial_id, selection, limit=limit, last=last, head=asked["head"])


def show_trail(visit: Visit, trial_id: str | None, template: str, **context: Any) -> Response:
    """Newest first."""
    visit.start_with({name: visit.query(name) for name in _FIELDS})
    trail = None
    with visit.form.showing_errors():
        trail = _as_asked(visit, trial_id, _EVENTS_A_PAGE)
    if trail is None:
        # Without the green verdict, which beside a refused receipt would read as that receipt's.
        whole = read_trail(visit.database, visit.caller, trial_id, Selection(), limit=1)
        trail = replace(whole, findings=[each for each in whole.findings if each.tone != "good"])
    asked = {name: value for name, value in visit.form.values.items() if value}
    shown = [entry.sequence for entry in trail.entries] or [0]
    newer = [sequence for sequence in trail.matching if sequence > shown[0]][:_EVENTS_A_PAGE]
    older = [sequence for sequence in trail.matching if sequence < shown[-1]]
    links = {name: urlencode(asked | {"to": ends[-1]}) for name, ends in (("Newer", newer), ("Older", older)) if ends}
    kinds = [(kind, name) for kind, (name, _) in (TRIAL_KINDS if trial_id else ACCOUNT_KINDS).items()]
    return visit.render(template, trail=trail, kinds=kinds, asked=urlencode(asked), links=links, **context)


def download_trail(visit: Visit, trial_id: str | None) -> Response:
    pdf = trail_pdf(_as_asked(visit, trial_id, MAX_EVENTS), visit.caller)
    return download(pdf, "application/pdf", f"{trial_id or 'accounts'}-audit.pdf")
