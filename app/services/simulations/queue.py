"""The workers' side of the simulation queue. A job is held by a lease, which lapses if its worker dies."""

import secrets
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from sqlalchemy import Connection, select

from app.audit.accounts import log_account
from app.db.columns import now
from app.db.database import Database
from app.db.tables import simulation_results, simulations
from app.services.account_changes import changing_accounts
from app.services.outbox import announce_simulation
from app.services.simulations.jobs import UNFINISHED

MAX_ATTEMPTS = 3


@dataclass(frozen=True)
class Job:
    database: Database
    id: str
    study: str
    attempt: int
    lease: str
    lease_time: timedelta

    def _update(self, connection: Connection, **values: Any) -> bool:
        """False if the job is no longer ours: it was cancelled, or taken over."""
        ours = simulations.update().filter_by(id=self.id, lease=self.lease)
        return connection.execute(ours, values).rowcount == 1

    def renew(self, progress: float) -> bool:
        with self.database.write() as connection:
            return self._update(connection, progress=progress, lease_expires_at=now() + self.lease_time)

    def succeed(self, results: str) -> None:
        with changing_accounts(self.database) as connection:
            if self._end(connection, status="succeeded", progress=1):
                connection.execute(simulation_results.insert(), {"simulation_id": self.id, "results": results})
                log_account(connection, "system", "simulation", "results_stored", self.id, None)

    def fail(self, reason: str) -> None:
        with self.database.write() as connection:
            self._end(connection, status="failed", error=reason.replace("\0", ""))

    def retry(self, reason: str) -> None:
        """For a failure that may pass."""
        if self.attempt >= MAX_ATTEMPTS:
            self.fail(f"{reason} It was tried {self.attempt} times.")
        else:
            self._requeue(self.attempt)

    def release(self) -> None:
        """For a worker that is shutting down, which is no fault of the job's."""
        self._requeue(self.attempt - 1)

    def _requeue(self, attempts: int) -> None:
        with self.database.write() as connection:
            self._update(connection, status="queued", progress=0, attempts=attempts, lease=None, lease_expires_at=None)

    def _end(self, connection: Connection, **values: Any) -> bool:
        if ours := self._update(connection, **values, lease=None, finished_at=now()):
            announce_simulation(connection, self.id)
        return ours


def claim_job(database: Database, lease_time: timedelta) -> Job | None:
    """The oldest job that is queued, or whose worker has gone silent."""
    free = UNFINISHED & (simulations.c.lease_expires_at.is_(None) | (simulations.c.lease_expires_at < now()))
    oldest = (
        select(simulations.c.id, simulations.c.attempts, simulations.c.study)
        .where(free)
        .order_by(simulations.c.id)
        .limit(1)
    )
    # Look before locking, so that idle workers do not hold up writers.
    with database.lookup() as connection:
        if connection.execute(oldest).first() is None:
            return None
    with database.write() as connection:
        row = connection.execute(oldest.with_for_update(skip_locked=True)).first()
        if row is None:
            return None
        job = Job(database, row.id, row.study, row.attempts + 1, secrets.token_hex(16), lease_time)
        taken = {"status": "running", "progress": 0, "lease": job.lease, "lease_expires_at": now() + lease_time}
        attempt = {"attempts": job.attempt, "started_at": now()} if job.attempt <= MAX_ATTEMPTS else {}
        connection.execute(simulations.update().filter_by(id=job.id), taken | attempt)
    if job.attempt > MAX_ATTEMPTS:
        job.fail(f"Its worker went silent in each of {MAX_ATTEMPTS} attempts.")
        return None
    return job
