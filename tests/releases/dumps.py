"""A database as SQL text, and back."""

import sqlite3
import subprocess
from contextlib import closing

from sqlalchemy import make_url


def dump_sqlite(url):
    with closing(sqlite3.connect(make_url(url).database)) as connection:
        return "".join(f"{line}\n" for line in connection.iterdump())


def dump_postgresql(postgres, url):
    program = postgres.server.bin_path / "pg_dump"
    return subprocess.check_output([program, "--no-owner", "--no-privileges", url], encoding="utf-8")


def restore_sqlite(url, sql):
    with closing(sqlite3.connect(make_url(url).database)) as connection:
        connection.executescript(sql)


def restore_postgresql(postgres, url, sql):
    program = postgres.server.bin_path / "psql"
    options = ["--no-psqlrc", "--quiet", "--single-transaction", "--set=ON_ERROR_STOP=1", "--file=-"]
    subprocess.run([program, *options, url], input=sql, encoding="utf-8", stdout=subprocess.DEVNULL, check=True)
