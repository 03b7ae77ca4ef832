"""Connections to PostgreSQL, made directly or through a pooler such as PgBouncer."""

import math
import time
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, exc
from sqlalchemy.pool import ConnectionPoolEntry

_CONNECTIONS = 10
_TRUSTED_IDLE_SECONDS = 0.1
# Without these, a host that vanishes holds a request for many minutes.
_NETWORK_LIMITS = {"connect_timeout": 5, "keepalives_idle": 10, "keepalives_interval": 5, "tcp_user_timeout": 30_000}
# A pooler must route cancellations itself, so it greets a client with a process id of its own making.
_BOUND_WAITS_IF_DIRECT = "SELECT set_config('lock_timeout', %s, false) WHERE pg_backend_pid() = %s"


def postgresql_engine(url: URL, lock_wait: float, *, kept: int) -> Engine:
    """Connections beyond the number `kept` are closed after use."""
    engine = create_engine(
        url,
        connect_args={name: value for name, value in _NETWORK_LIMITS.items() if name not in url.query},
        isolation_level="READ COMMITTED",
        pool_size=kept,
        max_overflow=_CONNECTIONS - kept,
        pool_timeout=lock_wait,
        pool_use_lifo=True,  # The connection that was used last needs no ping.
        hide_parameters=True,
    )
    milliseconds = int(lock_wait * 1000)

    @event.listens_for(engine, "connect")
    def prepare(connection: Any, record: ConnectionPoolEntry) -> None:
        is_direct = connection.execute(
            _BOUND_WAITS_IF_DIRECT, (str(milliseconds), connection.info.backend_pid)
        ).fetchone()
        connection.commit()
        if not is_direct:
            # Each transaction may get another session, so none may leave anything behind or count on finding it.
            connection.prepare_threshold = None
            record.info["preamble"] = f"SET LOCAL lock_timeout = {milliseconds}"

    # Like pool_pre_ping, but a busy server does not pay a round trip for a connection that it has just used.
    @event.listens_for(engine, "checkin")
    def note_idle(_connection: object, record: ConnectionPoolEntry) -> None:
        record.info["idle_since"] = time.monotonic()

    @event.listens_for(engine, "checkout")
    def check_if_idle(connection: Any, record: ConnectionPoolEntry, _proxy: object) -> None:
        if time.monotonic() - record.info.get("idle_since", math.inf) > _TRUSTED_IDLE_SECONDS:
            try:
                engine.dialect.do_ping(connection)
            except engine.dialect.loaded_dbapi.Error as error:
                raise exc.DisconnectionError from error

    return engine


def is_behind_a_pooler(connection: Connection) -> bool:
    return "preamble" in connection.info


def bound_each_transaction(connection: Connection) -> None:
    """Behind a pooler, this stands in for the session's limit on lock waits."""
    event.listen(connection, "begin", lambda begun: begun.exec_driver_sql(begun.info["preamble"]))
