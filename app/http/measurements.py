"""What a server measures of itself: alone in its process, or as the total of several."""

import os
import time
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import accumulate
from typing import Protocol

from prometheus_client import PLATFORM_COLLECTOR, REGISTRY, Histogram, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.utils import floatToGoString

from app.http.board import Board, Row

SUPERVISOR = 0
"""Its seat. The API processes have those from 1, and one that is replaced leaves its seat's counts to the next."""

_NAME, _HELP = "doseward_request_duration_seconds", "How long the server took to answer requests."
_LABELS = ("method", "route", "status")
_BOUNDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, float("inf"))
_DURATIONS = Histogram(_NAME, _HELP, _LABELS, buckets=_BOUNDS)
_PID, _PROCESSOR_SECONDS, _STARTS = range(3)
# The open files of the fullest process, since the limit is each one's own.
_COMBINED: dict[str, Callable[[list[float]], float]] = {
    "process_virtual_memory_bytes": sum,
    "process_resident_memory_bytes": sum,
    "process_start_time_seconds": min,
    "process_open_fds": max,
    "process_max_fds": min,
}


class Measurements(Protocol):
    def observe(self, method: str, route: str, status: int, seconds: float) -> None: ...

    def collect(self) -> Iterable[Metric]: ...


class OfOneProcess:
    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        _DURATIONS.labels(method, route, status).observe(seconds)

    def collect(self) -> Iterable[Metric]:
        return REGISTRY.collect()


def _process_row(board: Board, seat: int) -> Row:
    return board.row(f"process {seat}", 3)


def note_exit(board: Board, seat: int) -> None:
    _process_row(board, seat)[_PID] = 0


class OfAllProcesses:
    """Each process writes only its seat's rows, and any of them can add up all the rows."""

    def __init__(self, board: Board, seat: int) -> None:
        self._board, self._seat = board, seat
        self._own = _process_row(board, seat)
        self._earlier_seconds = self._own[_PROCESSOR_SECONDS]
        self._own[_PID] = os.getpid()
        self._own[_STARTS] += 1
        self.note_processor_time()

    def note_processor_time(self) -> None:
        self._own[_PROCESSOR_SECONDS] = self._earlier_seconds + time.process_time()

    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        row = self._board.row(f"requests {self._seat} {method} {route} {status}", len(_BOUNDS) + 1)
        row[bisect_left(_BOUNDS, seconds)] += 1
        row[-1] += seconds

    def collect(self) -> Iterator[Metric]:
        requests: dict[tuple[str, ...], list[list[float]]] = defaultdict(list)
        processes: dict[int, list[float]] = {}
        for name, row in self._board.rows().items():
            match name.split(" "):
                case ["requests", _, *labels]:
                    requests[tuple(labels)].append(list(row))
                case ["process", seat]:
                    processes[int(seat)] = list(row)
        yield from PLATFORM_COLLECTOR.collect()
        yield from _of_processes(processes)
        durations = HistogramMetricFamily(_NAME, _HELP, labels=_LABELS)
        for series, rows in requests.items():
            *counts, seconds = map(sum, zip(*rows, strict=True))
            durations.add_metric(
                series, list(zip(map(floatToGoString, _BOUNDS), accumulate(counts), strict=True)), seconds
            )
        yield durations


def _of_processes(rows: dict[int, list[float]]) -> Iterator[Metric]:
    serving = [row for seat, row in rows.items() if seat != SUPERVISOR]
    yield GaugeMetricFamily("doseward_processes", "API processes running.", sum(bool(row[_PID]) for row in serving))
    restarts = sum(max(row[_STARTS] - 1, 0) for row in serving)
    yield CounterMetricFamily("doseward_process_restarts", "API processes that were replaced.", restarts)
    seconds = sum(row[_PROCESSOR_SECONDS] for row in rows.values())
    yield CounterMetricFamily("process_cpu_seconds", "Processor time of all processes, past and present.", seconds)
    found: dict[str, list[Metric]] = defaultdict(list)
    for pid in (int(row[_PID]) for row in rows.values() if row[_PID]):
        with suppress(OSError):  # It has just died.
            for metric in ProcessCollector(pid=pid.__int__, registry=None).collect():
                found[metric.name].append(metric)
    for name, combine in _COMBINED.items():
        if metrics := found[name]:
            values = [metric.samples[0].value for metric in metrics]
            yield GaugeMetricFamily(name, metrics[0].documentation, combine(values))
