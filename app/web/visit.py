"""One request for a page, by someone who may be logged in."""

import secrets
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from fastapi import Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse

from app import __version__
from app.core.wording import counted, percent
from app.db.database import Database
from app.edc.sources import File
from app.reports import words
from app.reports.asked import awaits_responses
from app.reports.audit_trail import MARKS
from app.reports.trial_tables import OUTCOMES
from app.reports.verdict import Verdict, meaning_of
from app.services.access import Caller, Permission
from app.services.accounts.sessions import Session, csrf_token
from app.services.integrity import damage_to
from app.settings import Settings
from app.web.escalation_choice import pools_lower_doses
from app.web.forms import Form, as_text
from app.web.safety_fields import SAFETY_FIELDS

SESSION_COOKIE = "doseward_session"
LOGIN_COOKIE = "doseward_login"

# A page says only these after a redirect, so that no link can put words in its mouth.
_NOTICES = {
    "registered": "The trial is registered.",
    "reported": "The cohort is stored. This is the decision that follows.",
    "enrolled": "The patient is enrolled.",
    "followed": "The follow-up is stored.",
    "closed": "The cohort is closed. This is the decision that follows.",
    "corrected": "The change is stored, and the trial was recomputed.",
    "unchanged": "That was already stored, so nothing changed.",
    "imported": "The listing is imported. This is the decision that follows.",
    "amended": "The amendment is stored.",
    "withdrawn": "The amendment is withdrawn.",
    "reviewed": "This decision was made under today's rules.",
    "settled": "The doubt is settled.",
    "not_open": "That doubt is no longer open.",
    "signed": "Your signature is recorded.",
    "user": "The change to the user is stored.",
    "revoked": "The key is revoked.",
    "stopped": "The access has ended, and what you ticked is stopped. A stopped REDCap link needs a new token.",
    "webhook": "The change to the webhook is stored.",
    "removed": "The webhook is removed.",
    "queued": "The message will be sent again.",
    "link": "The change to the link is stored.",
    "pulled": "REDCap was read, and the changes are stored.",
    "current": "REDCap was read. It has nothing new.",
    "disconnected": "The trial is disconnected from REDCap.",
    "already": "That form was sent before, so nothing new was made. If you lost the secret that it showed, replace it.",
    "password": "Your password is changed. Log in with the new one.",
    "out": "You are logged out.",
    "expired": "Your session had ended, so that form was not stored. Log in, and send it again.",
}


@cache
def _templates() -> jinja2.Environment:
    folder = Path(__file__).with_name("templates")
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(folder),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters |= {
        "moment": words.moment,
        "day": words.day,
        "percent": percent,
        "counted": counted,
        "as_text": as_text,
    }
    environment.tests["startingwith"] = str.startswith
    environment.globals |= {"words": words, "version": __version__, "Permission": Permission, "outcomes": OUTCOMES}
    environment.globals |= {"safety_fields": SAFETY_FIELDS, "Verdict": Verdict, "meaning_of": meaning_of}
    environment.globals |= {"awaits_responses": awaits_responses, "pools_lower_doses": pools_lower_doses}
    environment.globals |= {"marks": MARKS}
    return environment


@dataclass
class Visit:
    request: Request
    session: Session | None = None
    form: Form = field(default_factory=Form)
    uploads: list[File] = field(default_factory=list)

    @property
    def database(self) -> Database:
        database: Database = self.request.app.state.database
        return database

    @property
    def settings(self) -> Settings:
        settings: Settings = self.request.app.state.settings
        return settings

    @property
    def caller(self) -> Caller:
        assert self.session is not None
        return self.session.user.caller

    @property
    def is_submission(self) -> bool:
        return self.request.method == "POST"

    def query(self, name: str) -> str:
        return self.request.query_params.get(name, "")

    def query_number(self, name: str, default: int) -> int:
        text = self.query(name)
        return int(text) if text.isascii() and text.isdecimal() and len(text) < 9 else default

    def start_with(self, values: dict[str, Any]) -> None:
        """Fills a form that is shown for the first time."""
        if not self.is_submission:
            self.form = Form(values)

    def render(self, template: str, *, status: int | None = None, **context: Any) -> Response:
        common = {
            "user": self.session and self.session.user,
            "may": lambda permission: self.session is not None and self.caller.may(permission),
            "damage_to": lambda trial_id: damage_to(self.database, self.caller, trial_id),
            "csrf": csrf_token(self.session.token) if self.session else "",
            "form": self.form,
            "request_key": self.form["request"] or secrets.token_urlsafe(16),
            "pending_change": None,
            "path": self.request.url.path,
            "notice": _NOTICES.get(self.query("done")),
        }
        return HTMLResponse(_templates().get_template(template).render(common | context), status or self.form.status)

    def redirect(self, path: str, notice: str | None = None) -> Response:
        return RedirectResponse(f"{path}?done={notice}" if notice else path, 303)

    def set_cookie(self, response: Response, name: str, value: str) -> None:
        response.set_cookie(name, value, httponly=True, samesite="lax", secure=self.request.url.scheme == "https")
