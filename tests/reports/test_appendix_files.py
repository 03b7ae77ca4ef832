import io
from contextlib import closing

import docx
import pytest
from pypdf import PdfReader

from app.services.reports.appendices import MEDIA_TYPES, draft_appendix
from tests.core.support import protocol as resolved
from tests.support.client import everything_stored, expect, ladder, protocol, refused
from tests.support.marks import sqlite_only
from tests.support.pages import Reader

DRAFT = "/v1/protocols/appendix"
MARKUP = '#panic("x") <w:b/> &amp; $b$ ] \\ {{7*7}}'
HEADINGS = ["The design", "Safety rules", "Flowchart of one decision", "Decision table", "Operating characteristics"]


def pieces(content):
    file = docx.Document(io.BytesIO(content))
    cells = (cell.text for table in file.tables for row in table.rows for cell in row.cells)
    return [*(each.text for each in file.paragraphs), *cells]


def squeezed(text):
    return "".join(text.replace("\u200b", "").split())


def read(content, form):
    if form == "docx":
        return squeezed(" ".join(pieces(content)))
    return squeezed(" ".join(page.extract_text() for page in PdfReader(io.BytesIO(content)).pages))


@sqlite_only
@pytest.mark.parametrize("form", MEDIA_TYPES)
def test_a_draft_says_that_it_is_one_and_stores_nothing(api, database, form):
    before = everything_stored(database)
    response = api.post(DRAFT, params={"format": form}, json=protocol(max_sample_size=9, title=MARKUP, id="ABC"))
    assert (response.status_code, response.headers["content-type"]) == (200, MEDIA_TYPES[form])
    assert response.headers["content-disposition"] == f'attachment; filename="draft-appendix.{form}"'
    assert all(squeezed(words) in read(response.content, form) for words in ("This is a draft.", MARKUP))
    assert everything_stored(database) == before


@sqlite_only
def test_a_faulty_draft_is_refused_by_its_field(api):
    assert "/target" in refused(api.post(DRAFT, json=protocol(target=30)), 422)
    assert "/title" in refused(api.post(DRAFT, json=protocol(title="a\x00b")), 422)
    assert "/safety/max_dose_ratio" in refused(api.post(DRAFT, json=protocol(safety={"max_dose_ratio": 1.5})), 422)
    assert "docx" in api.post(DRAFT, params={"format": "odt"}, json=protocol()).text


@sqlite_only
def test_a_trial_s_word_file_follows_its_amendments(api, new_user, server_url):
    new_user("vic", "viewer")
    api.register("boin", max_sample_size=12, start_dose=2, titration={})
    api.play("2T 2NN")
    expect(api.amend(doses=ladder(5, 10, 20, 40, 80, 160), cohort_size=4), 201)
    expect(api.amend(close_dose=5), 201)
    with closing(Reader(server_url, "vic")) as reader:
        assert 'href="/trials/T/appendix.docx"' in reader.get("/trials/T/protocol").text
        from_the_page = reader.get("/trials/T/appendix.docx")
    for response in (api.get("/v1/trials/T/appendix?format=docx"), from_the_page):
        assert response.headers["content-disposition"] == 'attachment; filename="T-appendix.docx"'
        text = " ".join(pieces(response.content))
        assert "draft" not in text.lower()
        for words in ("are 5 mg, 10 mg", "cohorts of 4, starting at 20 mg", "closed 80 mg", "no longer applies"):
            assert words in text


@pytest.mark.parametrize("design", ["tite_boin", "boin12"])
def test_the_word_file_is_structured_and_says_what_the_pdf_does(design):
    plan = resolved(design, 3, max_sample_size=6, dlt_window_days=28)
    word, pdf = (draft_appendix(plan, None, form) for form in ("docx", "pdf"))
    file = docx.Document(io.BytesIO(word))
    assert [each.text for each in file.paragraphs if each.style.name == "Heading 1"] == [*HEADINGS, "References"]
    assert {len(table.rows[0]._tr.xpath("w:trPr/w:tblHeader")) for table in file.tables} == {1}
    assert "Is the lowest dose excluded" in file.inline_shapes[0]._inline.docPr.get("descr")
    in_pdf = read(pdf, "pdf")
    # A paragraph that runs over a page has the footer and the stamp inside it.
    missing = [each for each in pieces(word)[1:] if not any(part in in_pdf for part in ends(squeezed(each)))]
    assert missing == []


def ends(text):
    return text[:40], text[-40:]


@pytest.mark.parametrize("form", MEDIA_TYPES)
def test_characters_that_xml_cannot_hold_are_replaced(form):
    doses = [{"amount": n, "unit": "<mg>\uffff", "label": f"{MARKUP}\u202e"} for n in (1, 2)]
    content = draft_appendix(resolved("boin", doses, max_sample_size=6), "a\x00\x0b\ud800\ufffe" + "b" * 295, form)
    text = read(content, form)
    assert "a" + "\ufffd" * 4 + "b" * 295 in text
    assert squeezed(f"2 <mg>\ufffd ({MARKUP}\ufffd)") in text
