"""What the administration forms have in common."""

import re
from collections.abc import Iterable, Sequence

from app.core.faults import invalid
from app.services.account_changes import ALREADY_DONE
from app.services.accounts.passwords import check_password
from app.services.departures import Leftover, leftovers_of, stop_leftovers
from app.services.errors import Conflict
from app.services.reports.trial_names import trial_ids
from app.services.stored_secrets import survey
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


def unregistered(visit: Visit, *limits: Sequence[str] | None) -> set[str]:
    """The ids among these that no trial has: one is yet to come, or was misspelt."""
    return {each for trials in limits for each in trials or ()} - set(trial_ids(visit.database, visit.caller))


def leftovers(visit: Visit, actor: str) -> list[Leftover]:
    return leftovers_of(visit.database, visit.caller, actor)


def stop_ticked(visit: Visit, actor: str) -> bool:
    """Whether any was."""
    ticked = [each for each in leftovers(visit, actor) if visit.form[f"stop.{each.kind}.{each.id}"] == "yes"]
    stop_leftovers(visit.database, visit.settings, visit.caller, actor, ticked, visit.form.text("reason"))
    return bool(ticked)


def secret_warnings(visit: Visit) -> list[str]:
    """Only for whoever sees every trial, as they name trials."""
    assert visit.session is not None
    if not visit.session.user.manages_accounts:
        return []
    return list(survey(visit.database, visit.settings, visit.caller).warnings())
