"""A posted cohort's median time beside a bare one-row insert's, and the idle server's memory."""

import random
from collections.abc import Iterator
from statistics import median
from typing import Any

from benchmarks.harness import BARE, DATABASES, TOXICITY, Client, Verdicts, admin_key, scratch_database, server, trial

TRIALS = 60


def post_trial(client: Client, protocol: dict[str, Any], patients: random.Random) -> Iterator[dict[str, int]]:
    """Runs a whole trial, and yields each cohort just after it was posted."""
    level = client.request("POST", "/v1/trials", protocol)["next_dose"]
    number = 0
    while level:
        number += 1
        dlts = sum(patients.random() < TOXICITY[level - 1] for _ in range(3))
        cohort = {"number": number, "dose_level": level, "patients": 3, "dlts": dlts}
        level = client.request("POST", f"/v1/trials/{protocol['id']}/cohorts", cohort)["next_dose"]
        yield cohort


def main() -> None:
    verdicts = Verdicts()
    for kind in DATABASES:
        with scratch_database(kind) as url, scratch_database(kind) as bare_url:
            key = admin_key(url)
            with server(url) as doseward, server(bare_url, command=BARE) as bare:
                client, baseline = Client(doseward.port, key), Client(bare.port)
                for design in ("boin", "int_crm"):
                    ours, theirs, patients = [], [], random.Random(1)
                    for index in range(TRIALS):
                        # In turns, so that the machine's other work weighs on both alike.
                        for cohort in post_trial(client, trial(f"{design}-{index}", design), patients):
                            baseline.request("POST", "/rows", cohort)
                            ours.append(client.seconds * 1000)
                            theirs.append(baseline.seconds * 1000)
                    ratio = median(ours) / median(theirs)
                    times = f"{median(ours):.2f} ms a cohort, bare insert {median(theirs):.2f} ms"
                    verdicts.report(f"{kind}, {design}: {times}: {ratio:.2f}x (limit 2.2x)", ratio <= 2.2)
                memory = doseward.megabytes()
                line = (
                    f"{kind}: idle afterwards at {memory:.0f} MB, bare server {bare.megabytes():.0f} MB (limit 250 MB)"
                )
                verdicts.report(line, memory < 250)
    verdicts.exit()


if __name__ == "__main__":
    main()
