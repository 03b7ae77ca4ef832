"""A lock between threads and processes, which the system releases when its holder dies."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from pathlib import Path

if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int, wait: bool) -> None:
        while True:
            try:
                return msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
            except PermissionError:
                if not wait:
                    raise BlockingIOError from None
                time.sleep(0.001)  # Windows's own wait would try once a second.

    def _unlock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)
        os.close(descriptor)

    def _share_rights(descriptor: int, guarded: Path) -> None:
        """A new file has its folder's."""

else:
    import fcntl

    def _lock(descriptor: int, wait: bool) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))

    def _unlock(descriptor: int) -> None:
        os.close(descriptor)

    def _share_rights(descriptor: int, guarded: Path) -> None:
        """Or a command run by root would lock the service out for good."""
        with suppress(OSError):
            rights = guarded.stat()
            os.fchmod(descriptor, rights.st_mode & 0o666)
            os.fchown(descriptor, rights.st_uid if os.geteuid() == 0 else -1, rights.st_gid)


class FileLock:
    """It is held on files beside the one that it guards, because closing that one would drop SQLite's own locks."""

    def __init__(self, guarded: Path) -> None:
        self._guarded = guarded
        self._in_process = threading.Lock()
        self._holder: int | None = None

    @contextmanager
    def held(self, seconds: float) -> Iterator[None]:
        """Raises TimeoutError, or another OSError if its files cannot be opened. A holder may take it again."""
        if self._holder == threading.get_ident():
            yield
            return
        descriptor = self._acquire(seconds)
        self._holder = threading.get_ident()
        try:
            yield
        finally:
            self._holder = None
            self._release(descriptor)

    def _acquire(self, seconds: float) -> int:
        deadline = time.monotonic() + seconds
        if not self._in_process.acquire(timeout=seconds):
            raise TimeoutError
        taken: Future[int] = Future()
        try:
            with suppress(BlockingIOError):
                return self._take(wait=False)
            # The system's wait has no time limit, so another thread does the waiting.
            threading.Thread(target=self._wait, args=(taken,), daemon=True).start()
        except BaseException:
            self._in_process.release()
            raise
        try:
            return taken.result(max(deadline - time.monotonic(), 0))
        except BaseException:
            taken.add_done_callback(lambda _: self._release(None if taken.exception() else taken.result()))
            raise

    def _wait(self, taken: Future[int]) -> None:
        try:
            taken.set_result(self._take(wait=True))
        except OSError as error:
            taken.set_exception(error)

    def _take(self, wait: bool) -> int:
        # Whoever is next holds the queue. So a busy process cannot take the lock back before a waiting one wakes.
        queue = self._locked_file("queue", wait)
        try:
            return self._locked_file("lock", wait)
        finally:
            _unlock(queue)

    def _locked_file(self, suffix: str, wait: bool) -> int:
        path = f"{self._guarded}-{suffix}"
        try:
            descriptor = os.open(path, os.O_RDWR)
        except FileNotFoundError:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
            _share_rights(descriptor, self._guarded)
        try:
            _lock(descriptor, wait)
        except BaseException:
            os.close(descriptor)
            raise
        return descriptor

    def _release(self, descriptor: int | None) -> None:
        try:
            if descriptor is not None:
                _unlock(descriptor)
        finally:
            self._in_process.release()


_locks: dict[Path, FileLock] = {}


def lock_of(path: Path) -> FileLock:
    """The same for every name that leads to the file."""
    real = path.resolve()
    return _locks.setdefault(real, FileLock(real))
