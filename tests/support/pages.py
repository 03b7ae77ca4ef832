"""The dashboard without a browser: reads a page's form, and sends it as a browser would."""

import io
from html.parser import HTMLParser

from pypdf import PdfReader

from tests.support.client import PASSWORD, Client


class Page(HTMLParser):
    """`fields` are those of the page's main form, as they would be sent; `errors` are by field."""

    def __init__(self, response):
        super().__init__()
        self.response, self.status, self.fields, self.errors, self.tags, self.links = (
            response,
            response.status_code,
            {},
            {},
            [],
            [],
        )
        self._words, self._reading, self._select = [], None, None
        self.feed(response.text)
        self.text = " ".join("".join(self._words).split())

    def handle_starttag(self, tag, attributes):
        own = dict(attributes)
        self.tags.append(tag)
        name = own.get("name")
        if tag == "a":
            self.links.append(own["href"])
        elif tag == "input" and name and own.get("type") != "file":
            if own.get("type") not in ("checkbox", "radio") or "checked" in own:
                self.fields[name] = own.get("value", "")
        elif tag == "select":
            self._select = name
        elif tag == "option" and ("selected" in own or self._select not in self.fields):
            self.fields[self._select] = own["value"]
        elif tag == "textarea":
            self._reading = self.fields, name
        elif tag == "div" and own.get("class") == "error":
            self._reading = self.errors, own["id"].removesuffix("-error")
        if tag == "textarea" or own.get("class") == "error":
            self._reading[0][self._reading[1]] = ""

    def handle_endtag(self, tag):
        if tag in ("textarea", "div"):
            self._reading = None

    def handle_data(self, data):
        self._words.append(data)
        if self._reading:
            self._reading[0][self._reading[1]] += data


class Reader(Client):
    def __init__(self, url, username=None):
        super().__init__(url)
        self.follow_redirects = True
        if username:
            assert self.fill("/login", username=username, password=PASSWORD).response.url.path == "/"

    def open(self, path):
        return Page(self.get(path, headers={"Accept": "text/html"}))

    def submit(self, page, values=None, files=None, **more):
        return Page(self.post(page.response.url, data=page.fields | (values or {}) | more, files=files))

    def store(self, path, values=None, **more):
        """Fills a form, and confirms its preview if there is one."""
        page = self.fill(path, values, **more)
        return self.submit(page) if "confirmed" in page.fields else page

    def fill(self, path, values=None, files=None, **more):
        return self.submit(self.open(path), values, files, **more)


def pdf_text(api, path):
    """Without spaces, since a line may break anywhere."""
    pages = PdfReader(io.BytesIO(api.get(path).raise_for_status().content)).pages
    return "".join("".join(page.extract_text() for page in pages).replace("\u200b", "").split())
