from fastapi import Response

from app.http.downloads import download
from app.services.designs.checks import warnings_about_trial
from app.services.reports.appendices import MEDIA_TYPES, Form, trial_appendix
from app.services.reports.committee import decision_report
from app.services.reports.trial_pages import trial_chart, trial_overview, trial_protocol
from app.web.routing import page
from app.web.visit import Visit

# A chart is a document of its own, whose only styles are those that we drew.
CHART_HEADERS = {"Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'"}


@page("/trials/{trial_id}")
def show_trial(visit: Visit, trial_id: str) -> Response:
    where, is_new = (visit.database, visit.caller, trial_id), visit.query("done") in ("registered", "amended")
    checked = warnings_about_trial(*where) if is_new else ()
    return visit.render("trial.html", checked=checked, **vars(trial_overview(*where)))


@page("/trials/{trial_id}/charts/{name}.svg")
def show_trial_chart(visit: Visit, trial_id: str, name: str) -> Response:
    return Response(trial_chart(visit.database, visit.caller, trial_id, name), 200, CHART_HEADERS, "image/svg+xml")


@page("/trials/{trial_id}/protocol")
def show_protocol(visit: Visit, trial_id: str) -> Response:
    where = visit.database, visit.caller, trial_id
    checked = warnings_about_trial(*where) if visit.query("check") else None
    return visit.render("protocol.html", checked=checked, **vars(trial_protocol(*where)))


@page("/trials/{trial_id}/decisions/{sequence:int}/report.pdf")
def download_report(visit: Visit, trial_id: str, sequence: int) -> Response:
    pdf, _ = decision_report(visit.database, visit.caller, trial_id, sequence)
    return download(pdf, "application/pdf", f"{trial_id}-decision-{sequence}.pdf")


def _appendix(visit: Visit, trial_id: str, form: Form) -> Response:
    content = trial_appendix(visit.database, visit.caller, trial_id, form)
    return download(content, MEDIA_TYPES[form], f"{trial_id}-appendix.{form}")


@page("/trials/{trial_id}/appendix.pdf")
def download_appendix(visit: Visit, trial_id: str) -> Response:
    return _appendix(visit, trial_id, "pdf")


@page("/trials/{trial_id}/appendix.docx")
def download_appendix_for_word(visit: Visit, trial_id: str) -> Response:
    return _appendix(visit, trial_id, "docx")
