"""The trial page and the portfolio with 1,000 trials, each beside the login page, which reads nothing."""

import re
import time
from contextlib import closing
from statistics import median

from sqlalchemy import Engine, event

from app.db.database import Database
from app.db.schema import upgrade
from app.services.accounts.sessions import log_in
from app.services.accounts.users import NewUser, create_user
from app.services.hashing import new_password
from app.services.reports.portfolio import portfolio
from benchmarks.harness import DATABASES, Client, Verdicts, scratch_database, server
from benchmarks.seeding import CALLER, add_trials, run_trial


def milliseconds(client: Client, path: str) -> float:
    """The page and every chart on it, one after another."""
    times = []
    for _ in range(9):
        start = time.perf_counter()
        for chart in re.findall(r'class="chart" src="([^"]+)"', client.request("GET", path).decode()):
            client.request("GET", chart)
        times.append(time.perf_counter() - start)
    return median(times) * 1000


def portfolio_queries(database: Database) -> int:
    statements = []

    def note(*arguments: object) -> None:
        statements.append(arguments[2])

    event.listen(Engine, "before_cursor_execute", note)
    portfolio(database, CALLER)
    event.remove(Engine, "before_cursor_execute", note)
    return len(statements)


def main() -> None:
    verdicts, password = Verdicts(), new_password()
    for kind in DATABASES:
        with scratch_database(kind) as url, closing(Database(url)) as database:
            upgrade(database)
            create_user(database, CALLER, NewUser(username="viewer", full_name="Viewer", role="viewer"), password)
            shown = [run_trial(database, design, 60, cohorts=9) for design in ("mtpi2", "int_crm", "blrm")]
            with_three = portfolio_queries(database)
            add_trials(database, range(997), cohorts=2)
            with server(url) as doseward:
                client = Client(doseward.port)
                client.headers["Cookie"] = f"doseward_session={log_in(database, 'viewer', password)}"
                baseline = f"the login page {milliseconds(client, '/login'):.1f} ms"
                for trial_id in shown:
                    page = milliseconds(client, f"/trials/{trial_id}")
                    verdicts.report(
                        f"{kind}, {trial_id}: page and charts {page:.0f} ms (limit 500); {baseline}", page <= 500
                    )
                page, queries = milliseconds(client, "/"), portfolio_queries(database)
            line = f"{kind}: 1,000 trials in {page:.0f} ms (limit 300); {queries} queries, with 3 trials {with_three}"
            verdicts.report(line, page <= 300 and queries == with_three)
    verdicts.exit()


if __name__ == "__main__":
    main()
