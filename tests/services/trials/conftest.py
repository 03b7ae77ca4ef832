import pytest

from tests.support.patients import Clock, Trial


@pytest.fixture
def clock(monkeypatch):
    return Clock(monkeypatch)


@pytest.fixture
def new_trial(clock, api):
    """Registers a trial with a 28-day window. Its log must verify once the test is over."""
    trials = []

    def register(design="boin", **fields):
        trials.append(Trial(api, f"T{len(trials) + 1}"))
        api.register(design, id=trials[-1].id, **{"dlt_window_days": 28, **fields})
        return trials[-1]

    yield register
    for trial in trials:
        result = api.verify(trial.id)
        assert (result["failure"], result["not_reproduced"]) == (None, [])


@pytest.fixture
def trial(new_trial):
    return new_trial()
