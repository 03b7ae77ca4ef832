"""The 300th cohort's time beside the 30th's, as counts and as single patients, by one process and by two in turns."""

import random
from collections.abc import Sequence
from statistics import median
from typing import Any

from benchmarks.harness import DATABASES, TOXICITY, Client, Verdicts, admin_key, scratch_database, server, trial

SAMPLES = 15
EARLY, LATE = 30, 300


class LongTrial:
    """It follows the advice. The clients take turns."""

    def __init__(self, clients: Sequence[Client], protocol: dict[str, Any], seed: int, *, singly: bool = False) -> None:
        # A seed of its own, or a design could reuse what it worked out for another trial.
        self._clients, self._singly, self._patients = clients, singly, random.Random(f"{seed}{len(clients)}")
        self._level = clients[0].request("POST", "/v1/trials", protocol)["next_dose"]
        self._size = protocol.get("cohort_size", 3)
        self.path, self.cohorts = f"/v1/trials/{protocol['id']}", 0

    def advance(self) -> float:
        """The seconds that the next cohort took."""
        client, self.cohorts = self._clients[self.cohorts % len(self._clients)], self.cohorts + 1
        # None at first, so that no design stops.
        risk = TOXICITY[min(self._level, len(TOXICITY)) - 1] * (self.cohorts > 3)
        dlts = sum(self._patients.random() < risk for _ in range(self._size))
        if self._singly:
            patient = {"dose_level": self._level, "outcome": "dlt" if dlts else "no_dlt"}
            answer = client.request("PUT", f"{self.path}/subjects/P{self.cohorts}", patient)
        else:
            cohort = {"number": self.cohorts, "dose_level": self._level, "patients": self._size, "dlts": dlts}
            answer = client.request("POST", f"{self.path}/cohorts", cohort)
        self._level = answer["next_dose"]
        return client.seconds

    def advance_to(self, cohorts: int) -> None:
        while self.cohorts < cohorts:
            self.advance()


def compare(verdicts: Verdicts, label: str, clients: Sequence[Client], design: str, *, singly: bool = False) -> None:
    fields = {"max_sample_size": 1000, "dlt_window_days": 28, "cohort_size": 1 if singly else 3}
    name = f"{design}-{len(clients)}-{singly}"
    short, long = (LongTrial(clients, trial(f"{name}-{n}", design, **fields), n, singly=singly) for n in (EARLY, LATE))
    long.advance_to(LATE - SAMPLES // 2 - 1)
    short.advance_to(EARLY - SAMPLES // 2 - 1)
    # In turns, so that the machine's other work weighs on both alike.
    early, late = (
        1000 * median(times) for times in zip(*[(short.advance(), long.advance()) for _ in range(SAMPLES)], strict=True)
    )
    line = f"{label}, {design}: cohort {EARLY} takes {early:.1f} ms, cohort {LATE} {late:.1f} ms"
    verdicts.report(f"{line}: {late / early:.2f}x (limit 1.5x)", late / early < 1.5)


def main() -> None:
    verdicts = Verdicts()
    for kind in DATABASES:
        with scratch_database(kind) as url:
            key = admin_key(url)
            with server(url) as one, server(url, "--no-worker") as other:
                clients = Client(one.port, key), Client(other.port, key)
                for design in ("boin", "blrm"):
                    compare(verdicts, kind, clients[:1], design)
                    compare(verdicts, f"{kind}, two processes", clients, design)
                    compare(verdicts, f"{kind}, single patients", clients[:1], design, singly=True)
    verdicts.exit()


if __name__ == "__main__":
    main()
