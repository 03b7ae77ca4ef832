from dataclasses import replace
from typing import Any

from fastapi import Response

from app.core.faults import Path, invalid, parse, refuse
from app.edc.mapping import FieldMapping
from app.reports.consequences import grave_consequences
from app.services.access import Permission
from app.services.errors import Conflict
from app.services.imports import mappings, redcap_connectors
from app.services.imports.listings import ImportOptions, ImportResult
from app.services.imports.redcap_connectors import Link, NewRedcapConnector, RedcapSettings
from app.services.imports.redcap_pulls import pull
from app.services.reports.trial_pages import form_context
from app.services.retries import PLAINLY, Terms, Written
from app.services.trials.registration import get_trial
from app.web.forms import Form, without_blanks
from app.web.mapping_fields import NAMED, ROLES, as_suggested, mapping_of
from app.web.pages.admin import shared
from app.web.routing import form_page, page
from app.web.visit import Visit

_NAME_LISTS = ("events", "ignore")


def _link(visit: Visit, trial_id: str) -> Link:
    return redcap_connectors.get_link(visit.database, visit.caller, trial_id)


def _render(visit: Visit, template: str, trial_id: str, **context: Any) -> Response:
    # The revision is read first: if the trial changes after this, the form is refused.
    trial = get_trial(visit.database, visit.caller, trial_id)
    return visit.render(f"admin/{template}", trial=trial, link=_link(visit, trial_id), **context)


@page("/admin/redcap", Permission.CONNECT)
def list_links(visit: Visit) -> Response:
    links = redcap_connectors.list_links(visit.database, visit.caller)
    links.sort(key=lambda link: (link.connector is None, link.connector is None or link.connector.status != "failed"))
    hosts, warnings = visit.settings.outbound_hosts, shared.secret_warnings(visit)
    return visit.render("admin/links.html", links=links, hosts=hosts, secret_warnings=warnings)


def _pull(visit: Visit, trial_id: str, terms: Terms, reason: str | None = None) -> Written[ImportResult]:
    options = parse(ImportOptions, {"reason": reason})
    return pull(visit.database, visit.settings, visit.caller, trial_id, options, terms)


def _after_pull(visit: Visit, trial_id: str, written: Written[ImportResult]) -> Response:
    notice = None if written.answer.held_back else "pulled" if written.created else "current"
    return visit.redirect(f"/admin/redcap/{trial_id}", notice)


@form_page("/admin/redcap/{trial_id}", Permission.CONNECT)
def show_link(visit: Visit, trial_id: str) -> Response:
    """A plain pull does what the worker would. A reason explains every change of a pull, so it needs a preview."""
    form, preview, consequences = visit.form, None, list[str]()
    shown = form_context(visit.database, visit.caller, trial_id)
    with form.showing_errors(lambda path: path if path == ("reason",) else ()):
        if form["action"] == "pull":
            return _after_pull(visit, trial_id, _pull(visit, trial_id, PLAINLY))
        if form["action"] in ("preview", "store"):
            preview = _pull(visit, trial_id, Terms(dry_run=True)).answer
            consequences = list(grave_consequences(shown.decision, preview.decision))
            if form["action"] == "store" and form["previewed"] == preview.source.sha256:
                written = _pull(visit, trial_id, replace(form.terms, key=None), _reason(form, preview))
                return _after_pull(visit, trial_id, written)
            if form["action"] == "store":
                raise Conflict("redcap_changed", "REDCap has changed since the preview. Check the changes again.")
    form.values.pop("revision", None)  # The preview is always of the trial as it is now.
    context: dict[str, Any] = {"link": _link(visit, trial_id), "preview": preview, "consequences": consequences}
    return visit.render("admin/link.html", trial=shown.trial, **context)


def _reason(form: Form, preview: ImportResult) -> str | None:
    """Asked for here, because a pull that lacks it would count as a failure of the link."""
    if preview.needs_reason and not form.text("reason"):
        raise invalid("reason", "These changes need a reason.")
    return form.text("reason")


@form_page("/admin/redcap/{trial_id}/connection", Permission.CONNECT)
def connect(visit: Visit, trial_id: str) -> Response:
    present = _link(visit, trial_id).connector
    visit.start_with(
        dict(present) if present else {"pull_every_seconds": RedcapSettings.model_fields["pull_every_seconds"].default}
    )
    if visit.is_submission:
        form = visit.form
        with form.showing_errors():
            fields = without_blanks({"url": form.text("url"), "pull_every_seconds": form.number("pull_every_seconds")})
            if present and not form.text("token"):
                new = parse(RedcapSettings, fields)
                redcap_connectors.reschedule(visit.database, visit.caller, trial_id, new, form.terms)
                return visit.redirect(f"/admin/redcap/{trial_id}", "link")
            new = parse(NewRedcapConnector, fields | without_blanks({"token": form.text("token")}))
            made = redcap_connectors.connect(visit.database, visit.settings, visit.caller, trial_id, new, form.terms)
            trigger = str(visit.request.base_url).rstrip("/") + made.trigger_path
            return _render(visit, "connect.html", trial_id, trigger=trigger)
    return _render(visit, "connect.html", trial_id, trigger=None, hosts=visit.settings.outbound_hosts)


@form_page("/admin/redcap/{trial_id}/disconnection", Permission.CONNECT)
def disconnect(visit: Visit, trial_id: str) -> Response:
    if visit.form["action"] == "disconnect":
        with visit.form.showing_errors():
            redcap_connectors.disconnect(visit.database, visit.caller, trial_id, visit.form.terms)
            return visit.redirect(f"/admin/redcap/{trial_id}", "disconnected")
    return _render(visit, "disconnect.html", trial_id)


def _mapping(form: Form, stored: FieldMapping) -> FieldMapping:
    names: dict[str, Any] = {name: form.text(f"map.{name}") for name in NAMED}
    names |= {name: [line for line in form[f"map.{name}"].splitlines() if line.strip()] for name in _NAME_LISTS}
    where: dict[str, list[str]] = {}
    for line in filter(str.strip, form["map.where"].splitlines()):
        field, has_a_value, value = line.partition("=")
        if not has_a_value:
            raise invalid("where", "Write a field, an equals sign and a value on each line.")
        where.setdefault(field.strip(), []).append(value)
    mapping = parse(FieldMapping, dict(mapping_of(form, (), stored)) | names | {"event": None, "where": where})
    refuse(mapping.guesses())
    return mapping


def _in_the_form(path: Path) -> Path:
    return ("map", *path)


@form_page("/admin/redcap/{trial_id}/fields", Permission.CONNECT)
def map_fields(visit: Visit, trial_id: str) -> Response:
    stored = mappings.get_mapping(visit.database, visit.caller, trial_id)
    names = {field: getattr(stored, field) for field in NAMED}
    names["where"] = "\n".join(f"{field} = {value}" for field, values in stored.where.items() for value in values)
    names |= {"events": "\n".join(stored.outcome_events), "ignore": "\n".join(stored.ignore)}
    visit.start_with(as_suggested((), stored) | {f"map.{field}": name for field, name in names.items()})
    if visit.is_submission and visit.form["mapped"]:
        with visit.form.showing_errors(_in_the_form):
            mapping = _mapping(visit.form, stored)
            written = mappings.set_mapping(visit.database, visit.caller, trial_id, mapping, visit.form.terms)
            return visit.redirect(f"/admin/redcap/{trial_id}", "link" if written.created else "unchanged")
    roles = {field: label for field, label in ROLES.items() if field in NAMED}
    return _render(visit, "map_fields.html", trial_id, roles=roles)
