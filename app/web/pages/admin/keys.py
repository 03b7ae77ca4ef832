from fastapi import Response

from app.core.faults import parse
from app.services.access import Permission
from app.services.accounts import keys
from app.services.accounts.keys import NewKey
from app.services.errors import Conflict
from app.web.forms import without_blanks
from app.web.pages.admin import shared
from app.web.routing import form_page, page
from app.web.visit import Visit


@page("/admin/keys", Permission.ADMINISTER)
def list_keys(visit: Visit) -> Response:
    newest_first = keys.list_keys(visit.database, visit.caller)[::-1]
    listed = sorted(newest_first, key=lambda key: key.revoked_at is not None)
    unregistered = shared.unregistered(visit, *(key.trials for key in listed))
    return visit.render("admin/keys.html", keys=listed, unregistered=unregistered)


@form_page("/admin/new-key", Permission.ADMINISTER)
def create_key(visit: Visit) -> Response:
    form, offered = visit.form, shared.offered_trials(visit)
    if visit.is_submission:
        with form.showing_errors():
            typed = without_blanks({name: form.text(name) for name in ("name", "role")})
            new = parse(NewKey, typed | {"trials": shared.chosen_trials(form, offered)})
            shared.require_own_password(visit)
            try:
                key, secret = keys.create_key(
                    visit.database, visit.caller, new, shared.once(visit), form.text("reason")
                )
            except Conflict as conflict:
                shared.require_repeat(conflict)
                return visit.redirect("/admin/keys", "already")
            return visit.render(
                "admin/new_key.html", key=key, secret=secret, unregistered=shared.unregistered(visit, key.trials)
            )
    return visit.render("admin/new_key.html", secret=None, roles=shared.ROLES, offered=offered)


@form_page("/admin/keys/{key_id}", Permission.ADMINISTER)
def revoke_key(visit: Visit, key_id: str) -> Response:
    key = keys.get_key(visit.database, visit.caller, key_id)
    if visit.form["action"] == "revoke":
        with visit.form.showing_errors():
            if key.revoked_at is None:
                keys.revoke_key(visit.database, visit.caller, key.id, visit.form.text("reason"))
            return visit.redirect(
                f"/admin/keys/{key.id}", "stopped" if shared.stop_ticked(visit, key.actor) else "revoked"
            )
    leftovers, unregistered = shared.leftovers(visit, key.actor), shared.unregistered(visit, key.trials)
    return visit.render("admin/key.html", key=key, leftovers=leftovers, unregistered=unregistered)
