"""What someone with full rights on the database could do."""

import hashlib
import json
from contextlib import contextmanager

import rfc8785

from app.audit.events import Event
from app.audit.projection import Projection
from app.audit.store import insert_events
from app.db.batches import write_all


@contextmanager
def unguarded(database):
    with database.write() as connection:
        triggers = []
        if database.sqlite_file:
            triggers = connection.exec_driver_sql("SELECT name, sql FROM sqlite_master WHERE type = 'trigger'").all()
            for name, _ in triggers:
                connection.exec_driver_sql(f"DROP TRIGGER {name}")
        else:
            connection.exec_driver_sql("SET LOCAL session_replication_role = replica")
        yield connection
        for _, sql in triggers:
            connection.exec_driver_sql(sql)


def tamper(database, *statements):
    with unguarded(database) as connection:
        for statement in statements:
            assert connection.exec_driver_sql(statement).rowcount > 0


def rechained(events):
    """The events with fresh sequences and hashes, so that the chain itself is sound."""
    chained = []
    for sequence, event in enumerate(events, 1):
        body = {key: value for key, value in event.items() if key != "hash"}
        body |= {"sequence": sequence, "previous_hash": chained[-1]["hash"] if chained else None}
        chained.append(body | {"hash": hashlib.sha256(rfc8785.dumps(body)).hexdigest()})
    return chained


def replace_log(database, documents):
    """Rewrites the only trial's log, and its tables to match."""
    events = [Event(**document) for document in documents]
    projection = Projection(events[0].trial_id)
    for event in events:
        projection.add(event)
    with unguarded(database) as connection:
        connection.exec_driver_sql("DELETE FROM audit_events WHERE log <> '@accounts'")
        for table in ("signatures", "decisions", "cohorts", "protocols", "trials"):
            connection.exec_driver_sql(f"DELETE FROM {table}")
        write_all(connection, list(projection.writes()))
        insert_events(connection, events)


def as_export(events):
    return "".join(json.dumps(event) + "\n" for event in events).encode()
