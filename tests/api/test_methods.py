import re
from collections import defaultdict

from app.web.routing import router as dashboard
from tests.support.marks import sqlite_only


@sqlite_only
def test_a_405_allows_every_method_of_its_path(api):
    methods = defaultdict(set, {"/docs": {"GET"}, "/static/doseward.css": {"GET", "HEAD"}})
    for path, operations in api.read("/openapi.json")["paths"].items():
        methods[path] |= {method.upper() for method in operations}
    for route in dashboard.routes:
        methods[route.path_format] |= route.methods
    assert sum(len(each) > 1 for each in methods.values()) > 20
    for path in methods:
        address = re.sub(r"{\w+}", "1", path)
        # A fixed word in one path can be the parameter of another.
        alike = [each for each in methods if re.fullmatch(re.sub(r"{\w+}", "[^/]+", each), address)]
        expected = set().union(*(methods[each] for each in alike if "{sequence}" not in each or each == path))
        response = api.request("TRACE", address)
        assert (path, response.status_code, set(response.headers["allow"].split(", "))) == (path, 405, expected)
