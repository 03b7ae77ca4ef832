from urllib.parse import urlencode

from fastapi import Response

from app.services.reports.portfolio import PAGE_SIZE, portfolio
from app.web.routing import page
from app.web.visit import Visit


@page("/")
def show_portfolio(visit: Visit) -> Response:
    filters, number = {name: visit.query(name) for name in ("search", "status")}, visit.query_number("page", 1) or 1
    visit.start_with(filters)
    found = portfolio(visit.database, visit.caller, filters["search"].strip(), filters["status"], number)
    has_page = {"previous": number > 1, "next": number * PAGE_SIZE < found.matching}
    steps = {"previous": -1, "next": 1}
    links = {name: "/?" + urlencode({**filters, "page": number + steps[name]}) for name in steps if has_page[name]}
    return visit.render("portfolio.html", portfolio=found, links=links, first=(number - 1) * PAGE_SIZE + 1)
