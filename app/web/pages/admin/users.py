import hashlib
from typing import Any

from fastapi import Response

from app.core.faults import Fault, InvalidInput, parse
from app.services.access import Permission
from app.services.accounts import users
from app.services.accounts.users import NewUser, User
from app.services.errors import Conflict
from app.web.forms import Form, without_blanks
from app.web.pages.admin import shared
from app.web.routing import form_page, page
from app.web.visit import Visit


def _fields(form: Form, offered: list[str]) -> dict[str, Any]:
    typed = without_blanks({name: form.text(name) for name in ("full_name", "role")})
    return typed | {"trials": shared.chosen_trials(form, offered)}


def _fingerprint(user: User) -> str:
    return hashlib.sha256(user.model_dump_json(include=set(NewUser.model_fields)).encode()).hexdigest()


@page("/admin/users", Permission.ADMINISTER)
def list_users(visit: Visit) -> Response:
    listed = users.list_users(visit.database, visit.caller)
    unregistered = shared.unregistered(visit, *(user.trials for user in listed))
    return visit.render("admin/users.html", users=listed, unregistered=unregistered)


@form_page("/admin/new-user", Permission.ADMINISTER)
def add_user(visit: Visit) -> Response:
    form, offered = visit.form, shared.offered_trials(visit)
    if visit.is_submission:
        with form.showing_errors():
            new = parse(NewUser, without_blanks({"username": form.text("username")}) | _fields(form, offered))
            shared.require_own_password(visit)
            try:
                password = users.invite_user(
                    visit.database, visit.caller, new, shared.once(visit), visit.form.text("reason")
                )
            except Conflict as conflict:
                shared.require_repeat(conflict)
                return visit.redirect("/admin/users", "already")
            return visit.render(
                "admin/password.html",
                account=new,
                password=password,
                unregistered=shared.unregistered(visit, new.trials),
            )
    return visit.render("admin/user.html", account=None, roles=shared.ROLES, offered=offered)


@form_page("/admin/users/{username}", Permission.ADMINISTER)
def change_user(visit: Visit, username: str) -> Response:
    account = users.get_user(visit.database, visit.caller, username)
    offered, seen = shared.offered_trials(visit, account.trials), _fingerprint(account)
    visit.start_with({"full_name": account.full_name, "role": account.role, **shared.trial_values(account.trials)})
    if visit.is_submission:
        with visit.form.showing_errors():
            new = parse(NewUser, {"username": account.username} | _fields(visit.form, offered))
            shared.require_own_password(visit)
            # Or a form that had been left open would give back rights that a colleague took away.
            if visit.form.values.pop("seen", None) != seen:
                detail = "Someone changed this user while the form was open. Check how they stand, then send it again."
                raise InvalidInput(Fault((), detail))
            users.update_user(visit.database, visit.caller, account.username, dict(new), visit.form.text("reason"))
            has_stepped_down = account.caller.actor == visit.caller.actor and (new.role, new.trials) != ("admin", None)
            return visit.redirect("/" if has_stepped_down else "/admin/users", "user")
    context: dict[str, Any] = {
        "offered": offered,
        "seen": seen,
        "unregistered": shared.unregistered(visit, account.trials),
    }
    context["leftovers"] = shared.leftovers(visit, account.caller.actor) if account.disabled_at else []
    return visit.render("admin/user.html", account=account, roles=shared.ROLES, **context)


@form_page("/admin/users/{username}/password", Permission.ADMINISTER)
def reset_password(visit: Visit, username: str) -> Response:
    account = users.get_user(visit.database, visit.caller, username)
    if visit.is_submission:
        with visit.form.showing_errors():
            shared.require_own_password(visit)
            try:
                password = users.reset_password(
                    visit.database, visit.caller, account.username, shared.once(visit), visit.form.text("reason")
                )
            except Conflict as conflict:
                shared.require_repeat(conflict)
                return visit.redirect("/admin/users", "already")
            return visit.render("admin/password.html", account=account, password=password, unregistered=())
    return visit.render("admin/password.html", account=account, password=None)


@form_page("/admin/users/{username}/access", Permission.ADMINISTER)
def switch_user(visit: Visit, username: str) -> Response:
    account = users.get_user(visit.database, visit.caller, username)
    # The form says which way, so that sending it twice does not switch back.
    if visit.is_submission and (disables := visit.form.switch("disabled")) is not None:
        with visit.form.showing_errors():
            shared.require_own_password(visit)
            users.set_disabled(visit.database, visit.caller, account.username, disables, visit.form.text("reason"))
            has_stopped = disables and shared.stop_ticked(visit, account.caller.actor)
            is_own = account.caller.actor == visit.caller.actor
            if is_own and disables:
                return visit.redirect("/login", "out")
            return visit.redirect("/admin/users", "stopped" if has_stopped else "user")
    disables = account.disabled_at is None or visit.query("stop") == "yes"
    leftovers = shared.leftovers(visit, account.caller.actor)
    return visit.render("admin/access.html", account=account, disables=disables, leftovers=leftovers)
