"""Counts of what is stored, for monitoring."""

from collections.abc import Iterator
from dataclasses import dataclass

from prometheus_client import Metric, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from sqlalchemy import func, select

from app.db.database import Database
from app.db.tables import simulations, trials
from app.db.webhook_tables import webhook_deliveries
from app.services.access import Caller, Permission

_COUNTED = (trials, simulations, webhook_deliveries)


@dataclass(frozen=True)
class _Stored:
    database: Database

    def collect(self) -> Iterator[Metric]:
        with self.database.read() as connection:
            for table in _COUNTED:
                family = GaugeMetricFamily(f"doseward_{table.name}", "How many are stored.", labels=["status"])
                for status, count in connection.execute(select(table.c.status, func.count()).group_by(table.c.status)):
                    family.add_metric([status], count)
                yield family


def metrics_text(database: Database, caller: Caller, measurements: Collector) -> bytes:
    """The server's measurements and the database's counts, in Prometheus's text format."""
    caller.require(Permission.READ)
    caller.require_every_trial()
    return generate_latest(measurements) + generate_latest(_Stored(database))
