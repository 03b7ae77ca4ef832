"""Several writes and a query, in as few round trips as the database allows."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby
from typing import Any, NamedTuple

from sqlalchemy import Connection, Insert, Row, Select, Table, Update, bindparam

# Beyond this, one statement for each kind of row is quicker than one for them all.
_MOST_IN_ONE_STATEMENT = 8


class Write(NamedTuple):
    table: Table
    values: dict[str, Any]
    """With the whole primary key."""
    is_new: bool = True


_Shape = tuple[Table, tuple[str, ...], bool]


def _shape(write: Write) -> _Shape:
    return write.table, tuple(write.values), write.is_new


@lru_cache(maxsize=512)
def _statement(shape: _Shape, prefix: str) -> Insert | Update:
    table, names, is_new = shape
    values = {name: bindparam(prefix + name, type_=table.c[name].type) for name in names}
    if is_new:
        return table.insert().values(values)
    return table.update().where(*[key == values.pop(key.name) for key in table.primary_key]).values(values)


@lru_cache(maxsize=256)
def _as_one(shapes: tuple[_Shape, ...], query: Select[*tuple[Any, ...]]) -> Select[*tuple[Any, ...]]:
    return query.add_cte(*(_statement(shape, f"w{n}_").cte(f"w{n}") for n, shape in enumerate(shapes)))


def write_all(connection: Connection, writes: Sequence[Write]) -> None:
    for shape, alike in groupby(writes, _shape):
        rows = [{f"w_{name}": value for name, value in write.values.items()} for write in alike]
        connection.execute(_statement(shape, "w_"), rows)


def write_and_ask(
    connection: Connection, writes: Sequence[Write], query: Select[*tuple[Any, ...]]
) -> Sequence[Row[*tuple[Any, ...]]]:
    """No row may be written twice, and the query, a constant, must not be about those that are written."""
    if connection.dialect.name != "postgresql" or len(writes) > _MOST_IN_ONE_STATEMENT:
        write_all(connection, writes)
        return connection.execute(query).all()
    values = {f"w{n}_{name}": value for n, write in enumerate(writes) for name, value in write.values.items()}
    return connection.execute(_as_one(tuple(map(_shape, writes)), query), values).all()
