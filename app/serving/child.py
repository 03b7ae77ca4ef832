"""An API process. It does not listen: its supervisor sends it connections over a channel.

The process sends back one byte when it is ready, and then one for each connection, before it reads from that.
"""

import asyncio
import socket
from contextlib import closing, suppress

import uvicorn

from app.api.rate_limit import RateLimit
from app.db.database import Database
from app.http.board import Board
from app.http.measurements import OfAllProcesses
from app.logs import start_logging
from app.server import create_app
from app.serving.http_server import configured, stop_on_signal
from app.settings import Settings


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, channel: socket.socket, measurements: OfAllProcesses) -> None:
        super().__init__(config)
        self._channel, self._measurements = channel, measurements
        self._adopting: set[asyncio.Task[None]] = set()

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets=[])
        asyncio.get_running_loop().add_reader(self._channel.fileno(), self._receive)
        self._channel.sendall(b".")

    def _receive(self) -> None:
        message, descriptors = b"", list[int]()
        with suppress(OSError):  # The supervisor has hung up.
            message, descriptors, _, _ = socket.recv_fds(self._channel, 1, 1)
            self._channel.sendall(message)
        if not message:
            self.should_exit = True
        for descriptor in descriptors:  # None, if this process has too many open files.
            task = asyncio.create_task(self._adopt(socket.socket(fileno=descriptor)))
            self._adopting.add(task)
            task.add_done_callback(self._adopting.discard)

    async def _adopt(self, connection: socket.socket) -> None:
        def protocol() -> asyncio.Protocol:
            return self.config.http_protocol_class(  # type: ignore[call-arg]
                config=self.config, server_state=self.server_state, app_state=self.lifespan.state
            )

        connection.setblocking(False)
        with suppress(OSError):  # The client has gone.
            await asyncio.get_running_loop().connect_accepted_socket(protocol, connection)

    async def on_tick(self, counter: int) -> bool:
        self._measurements.note_processor_time()
        return await super().on_tick(counter)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        # The supervisor then gives another process the connections that this one has not taken.
        asyncio.get_running_loop().remove_reader(self._channel.fileno())
        self._channel.close()
        await asyncio.gather(*self._adopting)
        await super().shutdown()


def serve_connections(settings: Settings, board: Board, seat: int, channel: socket.socket) -> None:
    start_logging(settings.log_level)
    with closing(Database(settings.database_url)) as database:
        measurements = OfAllProcesses(board, seat)
        app = create_app(database, settings, measurements)
        app.state.rate_limit = RateLimit(board=board)
        server = _Server(configured(app), channel, measurements)
        stop_on_signal(server)
        server.run()
