"""What the administration forms have in common."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from app.core.faults import invalid
from app.services.account_changes import ALREADY_DONE
from app.services.accounts.passwords import check_password
from app.services.errors import Conflict
from app.services.imports.redcap_connectors import list_links
from app.services.reports.trial_names import trial_ids
from app.services.webhooks.endpoints import webhooks_made_by
from app.web.forms import Form
from app.web.visit import Visit

ROLES = {
    "viewer": "Viewer: reads",
    "clinician": "Clinician: reports and signs",
    "statistician": "Statistician: registers and simulates",
    "edc": "EDC: reports and connects",
    "admin": "Admin: everything but signing",
}


def require_own_password(visit: Visit) -> None:
    """So that a session left open cannot be turned into lasting access."""
    assert visit.session is not None
    if not visit.form["password"]:
        raise invalid("password", "Enter your own password.")
    check_password(visit.database, visit.session.user.username, visit.form["password"])


def once(visit: Visit) -> str | None:
    """The same for a form that is sent again, as by a reload."""
    key = visit.form.terms.key
    return key and f"{visit.caller.actor} {visit.request.url.path} {key}"


def require_repeat(conflict: Conflict) -> None:
    """Raises any other conflict again."""
    if conflict.code != ALREADY_DONE:
        raise conflict


def offered_trials(visit: Visit, held: Iterable[str] | None = None) -> list[str]:
    """With those that an account already holds, which need not be registered yet."""
    return sorted({*trial_ids(visit.database, visit.caller), *(held or ())})


def trial_values(trials: Sequence[str] | None) -> dict[str, str]:
    return {"trials": "all" if trials is None else "named"} | {f"trial.{each}": "yes" for each in trials or ()}


def chosen_trials(form: Form, offered: Sequence[str]) -> list[str] | None:
    """None: all. That is never the result of leaving something out."""
    form.values.setdefault("trials", "")
    named = [each for each in offered if form[f"trial.{each}"] == "yes"]
    named += [each for each in re.split(r"[\s,;]+", form["other_trials"]) if each]
    if form["trials"] == "all" and not named:
        return None
    if form["trials"] == "all":
        raise invalid("trials", "You chose all trials, and named some too. Choose one or the other.")
    if form["trials"] != "named" or not named:
        raise invalid("trials", "Choose all trials, or name at least one.")
    return list(dict.fromkeys(named))


def set_up_by(visit: Visit, actor: str) -> dict[str, Any]:
    """These go on working when whoever set them up has lost their access."""
    links = [link for link in list_links(visit.database, visit.caller) if link.connected_by == actor]
    return {"webhooks": webhooks_made_by(visit.database, visit.caller, actor), "links": links}
