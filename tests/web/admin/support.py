import html
import re

from app.services.audit import list_events, verify_log
from app.services.paging import Paging
from tests.support.client import OPERATOR, PASSWORD

MARKUP = '<img src=x> "#panic()" *b*'
ALL_TRIALS = {"trials": "all", "password": PASSWORD}


def secret_on(page):
    return html.unescape(re.search(r'id="secret">(.*?)<', page.response.text)[1])


def stays_text(page):
    return MARKUP in page.text and page.tags.count("img") == 1  # The logo.


def logged(database, kind=""):
    """The accounts log's types and actors, once it has verified."""
    assert verify_log(database, OPERATOR, None).failure is None
    events = list_events(database, OPERATOR, None, Paging()).items
    return [(event.type, event.actor) for event in events if event.type.startswith(kind)]
