"""Keeps several API processes running, and deals connections out to them in turn.

Processes that all accept from one socket do not share evenly: the first to wake takes a whole burst. SO_REUSEPORT
shares by chance, and would let a second server onto the port unnoticed.
"""

import logging
import multiprocessing
import socket
import time
from collections import deque
from multiprocessing.connection import wait

from app.http.board import Board
from app.http.measurements import SUPERVISOR, OfAllProcesses, note_exit
from app.serving.birth import begin
from app.serving.http_server import GRACE_SECONDS
from app.settings import Settings

_TICK_SECONDS = 0.1
_RESTART_SECONDS = 1.0
# A process that has left a connection lying for so long is passed over.
_STUCK_SECONDS = 2.0
_MAX_UNTAKEN = 64
_EXIT_SECONDS = GRACE_SECONDS + 5

logger = logging.getLogger(__name__)


class FailedToStart(Exception):
    pass


class _Child:
    def __init__(self, settings: Settings, board: Board, seat: int) -> None:
        self.seat, self.is_ready = seat, False
        self.channel, theirs = socket.socketpair()
        self.channel.setblocking(False)
        self.untaken: deque[tuple[float, socket.socket]] = deque()
        """Kept open until it has them, so that none is lost if it dies."""
        # Spawned, because a fork would inherit other threads' locks and the open database.
        self.process = multiprocessing.get_context("spawn").Process(target=begin, args=(settings, board, seat, theirs))
        with theirs:
            self.process.start()

    @property
    def is_heard(self) -> bool:
        return self.channel.fileno() != -1

    @property
    def has_room(self) -> bool:
        is_stuck = self.untaken and time.monotonic() - self.untaken[0][0] > _STUCK_SECONDS
        return self.is_ready and not is_stuck and len(self.untaken) < _MAX_UNTAKEN

    def offer(self, connection: socket.socket) -> bool:
        try:
            socket.send_fds(self.channel, [b"."], [connection.fileno()])
        except OSError:
            return False
        self.untaken.append((time.monotonic(), connection))
        return True

    def hear(self) -> bool:
        """Whether it may have more to say."""
        while self.is_heard:
            try:
                receipts = self.channel.recv(4096)
            except BlockingIOError:
                return True
            except OSError:
                break
            if not receipts:
                break
            for _ in receipts:
                if self.is_ready:
                    self.untaken.popleft()[1].close()
                self.is_ready = True
        return False

    def hang_up(self) -> list[socket.socket]:
        """The connections that it never took."""
        self.channel.close()
        untaken, self.untaken, self.is_ready = self.untaken, deque(), False
        return [connection for _, connection in untaken]


class Supervisor:
    def __init__(self, listener: socket.socket, settings: Settings, count: int) -> None:
        self._listener, self._settings, self._count = listener, settings, count
        self._board = Board.create()
        self._measurements = OfAllProcesses(self._board, SUPERVISOR)
        self._children: deque[_Child] = deque()
        self._vacant: dict[int, float] = {}
        """When each empty seat is to be filled."""
        self._undealt: deque[socket.socket] = deque()
        self.should_exit = False

    def start(self) -> None:
        """Returns when every process is ready, or on `should_exit`."""
        for seat in range(1, self._count + 1):
            self._children.append(_Child(self._settings, self._board, seat))
        while not self.should_exit and (starting := [child for child in self._children if not child.is_ready]):
            wait([child.channel for child in starting], _TICK_SECONDS)
            if not all(child.hear() for child in starting) and not self.should_exit:
                raise FailedToStart("An API process ended as it started. The lines above may say why.")

    def run(self) -> None:
        """Until `should_exit`."""
        self._listener.setblocking(False)
        while not self.should_exit:
            # While no process has room, new connections wait in the system's backlog.
            watched = [child.channel for child in self._children if child.is_heard]
            wait(watched if self._undealt else [*watched, self._listener], _TICK_SECONDS)
            self._look_after_children()
            self._deal()
            self._measurements.note_processor_time()
        self.stop()

    def _look_after_children(self) -> None:
        for child in list(self._children):
            is_alive = child.process.is_alive()
            if not child.hear() or not is_alive:
                self._undealt += child.hang_up()
            if not is_alive and not self.should_exit:
                logger.error(
                    "API process %s ended with %s, and is replaced.", child.process.pid, child.process.exitcode
                )
                self._children.remove(child)
                note_exit(self._board, child.seat)
                self._vacant[child.seat] = time.monotonic() + _RESTART_SECONDS
        for seat in [seat for seat, due in self._vacant.items() if due <= time.monotonic()]:
            try:
                self._children.append(_Child(self._settings, self._board, seat))
                del self._vacant[seat]
            except OSError as error:
                logger.error("Cannot start an API process: %s.", error.strerror)
                self._vacant[seat] = time.monotonic() + _RESTART_SECONDS

    def _deal(self) -> None:
        while (self._undealt or self._accept()) and self._give(self._undealt[0]):
            self._undealt.popleft()

    def _accept(self) -> bool:
        try:
            self._undealt.append(self._listener.accept()[0])
        except (BlockingIOError, ConnectionError):
            return False
        except OSError as error:
            logger.error("Cannot accept a connection: %s.", error.strerror)
            time.sleep(_TICK_SECONDS)
            return False
        return True

    def _give(self, connection: socket.socket) -> bool:
        for _ in range(len(self._children)):
            self._children.rotate(-1)
            if self._children[0].has_room and self._children[0].offer(connection):
                return True
        return False

    def stop(self) -> None:
        """Stops listening, and lets every process finish its requests. It may be called again."""
        self._listener.close()
        for child in self._children:
            child.process.terminate()
            self._undealt += child.hang_up()
        while self._undealt:
            self._undealt.pop().close()
        deadline = time.monotonic() + _EXIT_SECONDS
        while self._children:
            process = self._children.pop().process
            process.join(max(deadline - time.monotonic(), 0))
            process.kill()
            process.join()
