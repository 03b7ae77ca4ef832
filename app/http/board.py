"""Named rows of numbers, in memory that the processes of one server share. Not for Windows."""

import mmap
import os
import struct
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.reduction import DupFd
from typing import Any, TypeAlias

Row: TypeAlias = "memoryview[float]"

_BYTES = 64 * 2**20  # Enough for half a million keys. Pages that are never written take no memory.
_WORD = 8
_HEADING = struct.Struct("II")  # Before each row: the length of its name, and how many numbers it has.


class Board:
    """Rows are only ever added. Each number is read and written whole, so a row with one writer needs no lock."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._memory = memoryview(mmap.mmap(descriptor, _BYTES))
        self._used = self._memory[:_WORD].cast("Q")
        self._rows: dict[str, Row] = {}
        self._read_up_to = _WORD
        self._in_process = threading.Lock()

    @classmethod
    def create(cls) -> "Board":
        """It has no name, so nothing is left behind, however the server ends."""
        if hasattr(os, "memfd_create"):
            descriptor = os.memfd_create("doseward")
        else:
            with tempfile.TemporaryFile() as file:
                descriptor = os.dup(file.fileno())
        os.ftruncate(descriptor, _BYTES)
        return cls(descriptor)

    def __reduce__(self) -> tuple[Any, ...]:
        return _inherited, (DupFd(self._descriptor),)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """By the system's lock and not a semaphore, which a killed process would take with it."""
        with self._in_process:
            os.lockf(self._descriptor, os.F_LOCK, 0)
            try:
                yield
            finally:
                os.lockf(self._descriptor, os.F_ULOCK, 0)

    def row(self, name: str, width: int) -> Row:
        """A new one holds zeros."""
        if name not in self._rows:
            with self.locked():
                self._catch_up()
                if name not in self._rows:
                    self._append(name.encode(), width)
                    self._catch_up()
        return self._rows[name]

    def rows(self) -> dict[str, Row]:
        with self.locked():
            self._catch_up()
            return dict(self._rows)

    def _append(self, name: bytes, width: int) -> None:
        start = self._read_up_to
        record = _HEADING.pack(len(name), width) + name.ljust(_padded(len(name))) + bytes(width * _WORD)
        self._memory[start : start + len(record)] = record
        self._used[0] = start + len(record)  # Last, so that a process that is killed leaves no half of a row.

    def _catch_up(self) -> None:
        while self._read_up_to < self._used[0]:
            length, width = _HEADING.unpack_from(self._memory, self._read_up_to)
            name_at = self._read_up_to + _HEADING.size
            numbers_at = name_at + _padded(length)
            self._read_up_to = numbers_at + width * _WORD
            name = str(self._memory[name_at : name_at + length], "utf-8")
            self._rows[name] = self._memory[numbers_at : self._read_up_to].cast("d")


def _padded(length: int) -> int:
    return length + -length % _WORD


def _inherited(descriptor: Any) -> Board:
    return Board(descriptor.detach())
