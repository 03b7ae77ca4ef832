import re
import secrets

from fastapi import Response

from app.core.faults import invalid, parse
from app.core.fields import Model, Name
from app.services.access import Permission
from app.services.accounts import sessions
from app.services.accounts.passwords import check_password
from app.services.accounts.users import set_password
from app.web.routing import form_page, page
from app.web.visit import LOGIN_COOKIE, SESSION_COOKIE, Visit


class _Login(Model):
    username: Name


@form_page("/login", None)
def log_in(visit: Visit) -> Response:
    form = visit.form
    if visit.is_submission:
        with form.showing_errors():
            username = parse(_Login, {"username": form["username"]}).username
            token = sessions.log_in(visit.database, username, form["password"])
            # Only a path on this server, or the link could lead a fresh login anywhere.
            wanted = visit.query("next")
            response = visit.redirect(wanted if re.fullmatch(r"/[A-Za-z0-9][\w./?=&%+-]*", wanted, re.ASCII) else "/")
            visit.set_cookie(response, SESSION_COOKIE, token)
            return response
    secret = visit.request.cookies.get(LOGIN_COOKIE) or secrets.token_urlsafe(24)
    response = visit.render("login.html", csrf=sessions.csrf_token(secret), user=None)
    visit.set_cookie(response, LOGIN_COOKIE, secret)
    return response


@page("/logout", methods=("POST",))
def log_out(visit: Visit) -> Response:
    assert visit.session is not None
    sessions.log_out(visit.database, visit.session.token)
    response = visit.redirect("/login", "out")
    response.delete_cookie(SESSION_COOKIE)
    return response


@form_page("/account", Permission.READ)
def change_password(visit: Visit) -> Response:
    form = visit.form
    assert visit.session is not None
    username = visit.session.user.username
    if visit.is_submission:
        with form.showing_errors():
            check_password(visit.database, username, form["password"])
            if form["new_password"] != form["repeated"]:
                raise invalid("repeated", "The two new passwords differ.")
        if not form.errors:
            with form.showing_errors(lambda _: ("new_password",)):
                set_password(visit.database, visit.caller, username, form["new_password"])
                return visit.redirect("/login", "password")
    return visit.render("account.html")
