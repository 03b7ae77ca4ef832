import re
from xml.etree import ElementTree

from sqlalchemy import Engine, event

from app.services.demo import add_demo
from tests.support.client import OPERATOR, counts, expect, ladder
from tests.support.marks import sqlite_only
from tests.support.tampering import tamper

MARKUP = '<blink>"$x^$</blink>{{7*7}}'


def listed(page):
    return [link.removeprefix("/trials/") for link in page.links if link.startswith("/trials/")]


def test_the_portfolio_puts_what_needs_attention_first(api, admin, new_user, database):
    assert "No trials yet" in admin.open("/").text
    new_user()
    for name in "ABCD":
        api.register(id=name)
    expect(api.sign(0, "A"), 201)
    api.play("1NNN 2TTT", "C")
    expect(api.put("/v1/trials/D/redcap", json={"url": f"{api.base_url}/nothing", "token": "0" * 32}))
    api.post("/v1/trials/D/redcap/pulls")
    assert listed(admin.open("/")) == ["D", "C", "B", "A"]
    assert "3 needing attention" in admin.open("/").text
    assert listed(admin.open("/?search=c")) == ["C"]
    assert "sync is failing" in admin.open("/trials/D").text


@sqlite_only
def test_the_portfolio_s_queries_do_not_grow_with_its_trials(api, admin, monkeypatch):
    def queries():
        seen = []
        event.listen(Engine, "before_cursor_execute", listener := lambda *arguments: seen.append(arguments[2]))
        try:
            admin.open("/")
        finally:
            event.remove(Engine, "before_cursor_execute", listener)
        return len(seen)

    api.register()
    few = queries()
    for index in range(55):
        api.register(id=f"U{index:02}")
    assert 0 < few == queries()
    assert listed(admin.open("/?page=2")) == [f"U{index}" for index in range(49, 55)]


@sqlite_only
def test_the_demo_shows_each_state(api, database, new_user):
    for _ in range(2):
        add_demo(database, OPERATOR)
    assert [trial["status"] for trial in api.read("/v1/trials")["items"]] == [
        "enrolling",
        "waiting",
        "stopped",
        "completed",
        "enrolling",
        "waiting",
        "enrolling",
    ]
    assert api.read("/v1/trials/DEMO-6")["in_force"]["backfill"]
    decisions = (each for n in range(1, 8) for each in api.read(f"/v1/trials/DEMO-{n}/decisions")["items"])
    assert "deviation" not in {flag["code"] for decision in decisions for flag in decision["safety_flags"]}


@sqlite_only
def test_the_current_cell_of_the_decision_table_is_marked(api, admin):
    api.register("boin")
    api.play("1NNN 2NTN 2TN")
    grid = re.search(r'<table class="grid">.*?</table>', admin.open("/trials/T").response.text, re.DOTALL)[0]
    header, *rows = (re.findall(r"<t[hd] .*?</t[hd]>", row, re.DOTALL) for row in grid.split("<tr>")[1:])
    ((dlts, column),) = [(y, x) for y, row in enumerate(rows) for x, cell in enumerate(row) if "marked" in cell]
    assert (dlts, ">5<" in header[column], "De-escalate, now" in rows[dlts][column]) == (2, True, True)


@sqlite_only
def test_users_text_stays_text_in_pages_and_charts(api, admin):
    api.register("int_crm", title=MARKUP, doses=[dose | {"label": MARKUP} for dose in ladder(1, 2, unit="<i>$")])
    api.report({"number": 1, "dose_level": 1, "subjects": [{"id": MARKUP, "outcome": "no_dlt"}]})
    expect(api.amend(reason=MARKUP, cohort_size=2), 201)
    for path in ("/", *(f"/trials/T{tail}" for tail in ("", "/audit", "/protocol", "/cohorts/1", "/decisions/2/sign"))):
        page = admin.open(path)
        assert MARKUP in page.text
        assert {"blink", "i"}.isdisjoint(page.tags)
    for name in ("patients", "estimates", "models"):
        chart = ElementTree.fromstring(admin.get(f"/trials/T/charts/{name}.svg").content)
        assert any(text.startswith('1 <i>$ (<blink>"$x^$') for text in chart.itertext())


def test_the_audit_page_shows_changes_and_verification(api, admin, database):
    api.register()
    api.play("1NNN")
    expect(api.revise(counts(1, 1, 3, 1), "Late DLT"))
    text = admin.open("/trials/T/audit").text
    assert "The log verifies." in text
    assert re.search(r"Before ?10 mg: 0 DLTs in 3 patients ?After ?10 mg: 1 DLT in 3 patients Reason: Late DLT", text)
    tamper(database, "UPDATE cohorts SET voided = true")
    assert "The log does not verify" in admin.open("/trials/T/audit").text
