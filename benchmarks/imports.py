"""Importing 1,000 subjects, beside posting them as JSON cohorts; and a 20 MB ODM export, beside parsing it whole."""

import subprocess
import sys
import threading
import time

from benchmarks.harness import DATABASES, Client, Server, Verdicts, admin_key, scratch_database, server, trial

SUBJECTS = 1000


def listing() -> list[dict[str, object]]:
    return [
        {"subject": f"S{index:04}", "cohort": index // 3 + 1, "dose": 10, "dlt": "NNNNY"[index % 5]}
        for index in range(SUBJECTS)
    ]


def as_csv() -> bytes:
    return "\n".join(",".join(map(str, row)) for row in [listing()[0], *(row.values() for row in listing())]).encode()


def as_odm() -> bytes:
    """Each subject has 400 other items, as in a whole study's export."""
    others = {f"LAB.TEST{index:03}": "123.456789" for index in range(400)}
    subjects = "".join(
        f'<SubjectData SubjectKey="{row["subject"]}"><FormData FormOID="F"><ItemGroupData ItemGroupOID="G">'
        + "".join(f'<ItemData ItemOID="{oid}" Value="{value}"/>' for oid, value in (row | others).items())
        + "</ItemGroupData></FormData></SubjectData>"
        for row in listing()
    )
    root = '<ODM xmlns="http://www.cdisc.org/ns/odm/v1.3" FileType="Snapshot">'
    return f'{root}<ClinicalData StudyOID="S">{subjects}</ClinicalData></ODM>'.encode()


def import_seconds(client: Client, trial_id: str, raw: bytes) -> float:
    client.request("POST", "/v1/trials", trial(trial_id, "boin", max_sample_size=SUBJECTS))
    assert len(client.request("POST", f"/v1/trials/{trial_id}/imports", raw)["changes"]) == SUBJECTS
    return client.seconds


def posting_seconds(client: Client) -> float:
    client.request("POST", "/v1/trials", trial("posted", "boin", max_sample_size=SUBJECTS))
    rows, start = listing(), time.perf_counter()
    for first in range(0, SUBJECTS, 3):
        subjects = [
            {"id": r["subject"], "outcome": "dlt" if r["dlt"] == "Y" else "no_dlt"} for r in rows[first : first + 3]
        ]
        client.request(
            "POST", "/v1/trials/posted/cohorts", {"number": first // 3 + 1, "dose_level": 1, "subjects": subjects}
        )
    return time.perf_counter() - start


def peak_during_import(doseward: Server, client: Client, raw: bytes) -> float:
    request = threading.Thread(target=import_seconds, args=(client, "odm", raw))
    request.start()
    peak = 0.0
    while request.is_alive():
        peak = max(peak, doseward.process.memory_info().rss / 1e6)
        time.sleep(0.002)
    assert client.request("GET", "/v1/trials/odm/recommendation")["sequence"] == 1
    return peak


def whole_tree_megabytes(raw: bytes) -> float:
    script = "import sys, psutil, xml.etree.ElementTree as E; tree = E.parse(sys.stdin.buffer); "
    script += "print(psutil.Process().memory_info().rss)"
    return int(subprocess.check_output([sys.executable, "-c", script], input=raw)) / 1e6


def main() -> None:
    verdicts, odm = Verdicts(), as_odm()
    for kind in DATABASES:
        with scratch_database(kind) as url, server(url) as doseward:
            client = Client(doseward.port, admin_key(url))
            seconds = import_seconds(client, "csv", as_csv())
            line = f"{kind}: 1,000 subjects imported in {seconds:.2f} s (limit 2 s)"
            verdicts.report(f"{line}; posted as JSON cohorts in {posting_seconds(client):.1f} s", seconds < 2)
            peak = peak_during_import(doseward, client, odm)
            line = f"{kind}: the server peaks at {peak:.0f} MB on {len(odm) / 1e6:.1f} MB of ODM (limit 300 MB)"
            verdicts.report(
                f"{line}; a bare process with its tree takes {whole_tree_megabytes(odm):.0f} MB", peak < 300
            )
    verdicts.exit()


if __name__ == "__main__":
    main()
