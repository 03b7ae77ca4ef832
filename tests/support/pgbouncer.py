"""The real PgBouncer, on loopback, in front of a throwaway PostgreSQL."""

import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from psycopg.conninfo import conninfo_to_dict

from tests.support.servers import wait_until

PROGRAM = shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")


def _answers(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def pgbouncer(postgres, sessions=2, mode="transaction"):
    """Yields a URL that lacks the database's name. Transactions take the `sessions` in turn."""
    server = conninfo_to_dict(postgres.server.get_uri())
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        (settings := Path(folder, "pgbouncer.ini")).write_text(
            f"[databases]\n* = host={server['host']} port={server.get('port', 5432)} user={server['user']}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n"
            f"pool_mode = {mode}\ndefault_pool_size = {sessions}\nserver_round_robin = 1\n"
        )
        # It refuses to run as root, as PostgreSQL does.
        with subprocess.Popen([PROGRAM, "-q", settings], user=postgres.server.system_user) as process:
            try:
                wait_until(lambda: _answers(port), what="PgBouncer")
                yield f"postgresql://{server['user']}@127.0.0.1:{port}/"
            finally:
                process.kill()
