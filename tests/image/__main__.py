"""`make image-test`: builds the image and uses it. It needs an engine, and nothing but the standard library."""

import json
import os
import re
import socket
import tempfile
import time
import urllib.request
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tests.image.engines import Engine, Options, engine_at_hand

ROOT = Path(__file__).parents[2]
TRIAL = {
    "id": "IMAGE-1",
    "title": "Étude of 10 to 40 mg/m², ≥ 18 years",
    "target": 0.3,
    "design": {"name": "boin"},
    "max_sample_size": 12,
    "doses": [{"amount": amount, "unit": "mg"} for amount in (10, 20, 40)],
}
# Each cohort's level and DLTs in 3, and the level after it by BOIN's published table.
COHORTS = ((1, 0, 2), (2, 0, 3), (3, 3, 2), (2, 1, None))
# Where docker-compose.yml mounts the host's SSL_CERT_FILE.
PRIVATE_CA = "/etc/doseward/ca.pem"


def wait_for(condition: Callable[[], Any], what: str) -> Any:
    deadline = time.monotonic() + 120
    while not (result := condition()):
        assert time.monotonic() < deadline, f"Gave up waiting for {what}."
        time.sleep(0.5)
    return result


class Api:
    def __init__(self, port: int, output: str, key: str | None) -> None:
        printed = re.search(r"API key: (\S+)", output)
        assert bool(printed) == (key is None), "The first admin is to be made at the first start, and only then."
        self.port, self.key = port, printed[1] if printed else key

    def fetch(self, path: str, body: object = None) -> bytes:
        headers = {"Authorization": f"Bearer {self.key}", "Content-Type": "application/json"}
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(f"http://127.0.0.1:{self.port}{path}", data, headers)
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=120) as response:
            return bytes(response.read())

    def json(self, path: str, body: object = None) -> Any:
        return json.loads(self.fetch(path, body))


@contextmanager
def serving(engine: Engine, folder: Path, key: str | None = None) -> Iterator[Api]:
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    log = folder / "server.log"
    try:
        with engine.serving(port, log) as process:
            wait_for(lambda: process.poll() is not None or "is serving on" in log.read_text(), "a start")
            assert process.poll() is None, "The server did not start."
            api = Api(port, log.read_text(), key)
            api.fetch("/readyz")
            yield api
        assert process.returncode == 0, f"It stopped with status {process.returncode}."
        assert not re.search(r'Traceback|Warning|"(warning|error)"', log.read_text(), re.I), "The log has a complaint."
    except BaseException:
        print(log.read_text()[-4000:])
        raise
    print("ok: it stops cleanly, with no warning in its log")


def check_the_container(engine: Engine, api: Api) -> None:
    def inside(*command: str, **environment: str) -> str:
        return engine.beside_the_server(command, api.port, Options(environment))

    # The server made this file, so its owner is the server's user.
    user, owner = inside("id", "-u"), inside("stat", "--format=%u", "/data/doseward.db")
    assert user == owner != "0", f"The user is {user}, and the database is {owner}'s."
    assert not inside("find", "/opt/doseward", "-writable", "-not", "-type", "l"), "The user can change the program."
    print(f"ok: it runs as user {user}, with SQLite in /data")
    # Docker hands its client's proxy to every container. This one would answer 404.
    inside(*engine.config()["Healthcheck"]["Test"][1:], http_proxy=f"http://127.0.0.1:{api.port}", no_proxy="")
    print("ok: the health check passes")
    inside("python", "-c", "import psycopg, distributed")
    print("ok: PostgreSQL's driver and Dask load")


def run_a_trial(api: Api, pdfs: Path) -> None:
    api.json("/v1/trials", TRIAL)
    for number, (level, dlts, expected) in enumerate(COHORTS, start=1):
        cohort = {"number": number, "dose_level": level, "patients": 3, "dlts": dlts}
        decision = api.json("/v1/trials/IMAGE-1/cohorts", cohort)
        assert decision["next_dose"] == expected, decision
    assert (decision["status"], decision["mtd"]) == ("completed", 2), decision
    print("ok: a trial runs to its MTD")
    for name in ("report", "appendix"):
        (pdfs / f"{name}.pdf").write_bytes(pdf := api.fetch(f"/v1/trials/IMAGE-1/{name}"))
        assert pdf.startswith(b"%PDF-"), pdf[:100]
        assert b"DejaVuSans" in pdf, f"The {name} lacks its font."
    assert b"<form" in api.fetch("/login")
    print("ok: it serves both PDFs and the dashboard")
    study = {"trial_id": "IMAGE-1", "scenarios": [{"toxicity": [0.1, 0.3, 0.5]}]}
    job = f"/v1/simulations/{api.json('/v1/simulations', study)['id']}"
    wait_for(lambda: api.json(job)["finished_at"], "the simulation")
    assert api.json(job)["status"] == "succeeded", api.json(job)
    print("ok: its worker runs a simulation")


def check_tls(engine: Engine, folder: Path) -> None:
    def inside(script: str, stdin: str = "") -> str:
        return engine.run(["sh", "-c", script], Options(), stdin)

    assert int(inside("ls /etc/ssl/certs/*.0 | wc -l")) > 100, "The image lacks the public CAs."
    both = inside(
        "openssl req -x509 -newkey rsa:2048 -nodes -keyout - -days 1 -subj /CN=receiver "
        "-addext subjectAltName=IP:127.0.0.1 2>/dev/null"
    )
    receiver, authority = folder / "receiver.pem", folder / "ca.pem"
    for file, text in ((receiver, both), (authority, both[both.index("-----BEGIN CERTIFICATE") :])):
        file.write_text(text + "\n")
        file.chmod(0o644)
    as_public = {f"/etc/ssl/certs/{inside('openssl x509 -noout -hash', authority.read_text())}.0": authority}
    probe, unset = Path(__file__).with_name("tls_probe.py").read_text(), {PRIVATE_CA: Path(os.devnull)}

    def answer(variable: str, files: dict[str, Path]) -> str:
        options = Options({"SSL_CERT_FILE": variable}, files | {"/tmp/receiver.pem": receiver})
        return engine.run(["python", "-"], options, probe)

    assert "CERTIFICATE_VERIFY_FAILED" in answer(PRIVATE_CA, unset)
    assert answer(PRIVATE_CA, {PRIVATE_CA: authority}) == "204"
    assert answer(PRIVATE_CA, unset | as_public) == "204"
    assert answer("", as_public) == "204"
    print("ok: TLS trusts a mounted CA, still trusts the system's if there is none, and refuses any other")


def main() -> None:
    engine = engine_at_hand(f"doseward-test-{uuid.uuid4().hex[:8]}")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (pdfs := Path(os.environ.get("IMAGE_PDFS") or folder)).mkdir(parents=True, exist_ok=True)
        try:
            engine.build(ROOT)
            with serving(engine, folder) as api:
                check_the_container(engine, api)
                run_a_trial(api, pdfs)
            with serving(engine, folder, api.key) as api:
                assert api.json("/v1/trials/IMAGE-1/audit/verification")["valid"]
                print("ok: the trial outlives a restart, and its log verifies")
            check_tls(engine, folder)
        finally:
            engine.clean_up()
    print(f"The image passed, with {' '.join(engine.command)}.")


if __name__ == "__main__":
    main()
