import threading

import pytest

from app.settings import Settings
from app.worker.simulations import run_next_simulation
from tests.edc.builders import as_csv
from tests.support.client import expect, rows_of, study, subjects
from tests.support.redcap import TOKEN, redcap_stand_in


@pytest.fixture
def seed(api, database, settings, new_user, _shared_server):
    """Stores one of everything through the API, and returns the path parameters that name them.

    From then on no outbound host is allowed and no worker runs, so no URL is called and no simulation starts.
    """

    def run():
        trial = "/v1/trials/T"
        new_user()
        # With no worker, nothing is ever sent to it.
        webhook = expect(api.post("/v1/webhooks", json={"url": str(api.base_url.join("/healthz"))}), 201)["id"]
        expect(api.post(f"/v1/webhooks/{webhook}/secret", json={"url": str(api.base_url.join("/healthz"))}))
        api.register(max_sample_size=12, dlt_window_days=28)
        expect(api.post(f"{trial}/imports", content=as_csv(rows_of("10NNN"))))
        expect(api.amend(max_sample_size=15), 201)
        sequence = api.report(subjects(2, 2, "NTXN"))["sequence"]
        expect(api.sign(sequence), 201)
        with redcap_stand_in() as redcap:
            redcap.hold(rows_of("10NNN 20NTXN"))
            trigger = expect(api.put(f"{trial}/redcap", json={"url": redcap.url, "token": TOKEN}))["trigger_path"]
            expect(api.post(f"{trial}/redcap/pulls"))
        api.post(trigger).raise_for_status()
        api.read(f"{trial}/redcap")
        # A pull with no host allowed is rightly a 502, which would hide other 5xx answers.
        api.delete(f"{trial}/redcap").raise_for_status()
        forecast = {"trial_id": "T", "from_current_data": True, "scenarios": study(toxicity=[0.1] * 5)["scenarios"]}
        simulation = api.simulate(forecast).rpartition("/")[2]
        assert run_next_simulation(database, settings, threading.Event())
        delivery = api.read(f"/v1/webhooks/{webhook}/deliveries")["items"][0]["id"]
        _shared_server[0].state.settings = Settings(outbound_hosts="", rate_limit_per_minute=0)
        ids = {"doubt_id": "0" * 16, "simulation_id": simulation, "webhook_id": webhook, "delivery_id": delivery}
        return {"trial_id": "T", "number": 1, "subject_id": "1-1", "version": 1, "sequence": sequence, **ids}

    return run
