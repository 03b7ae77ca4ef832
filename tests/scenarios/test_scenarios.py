import pytest

from tests.scenarios.steps import CLINICIANS, Play, scenarios
from tests.support.marks import sqlite_only

ONCE_UNSAFE = [each for each in scenarios() if each.file == "unsafe_once"]
OTHERS = [each for each in scenarios() if each not in ONCE_UNSAFE]


def play(api, new_user, scenario):
    for username in CLINICIANS.values():
        new_user(username)
    api.register(**scenario.protocol)
    trial = Play(api)
    for line in scenario.lines:
        print(line)
        trial.take(line)
    trial.finish()


@pytest.mark.parametrize("scenario", ONCE_UNSAFE, ids=lambda scenario: scenario.title)
def test_on_both_databases(api, new_user, scenario):
    play(api, new_user, scenario)


@sqlite_only
@pytest.mark.parametrize("scenario", OTHERS, ids=lambda scenario: scenario.title)
def test_scenario(api, new_user, scenario):
    play(api, new_user, scenario)
