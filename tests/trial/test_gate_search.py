"""A shallow search of the gate. `make gate-search` goes deeper."""

from typing import get_args

import pytest

from app.trial.records import Meaning
from tests.trial.gate_search.__main__ import main
from tests.trial.gate_search.design import Protocol
from tests.trial.gate_search.faults import FAULTS
from tests.trial.gate_search.play import Counterexample
from tests.trial.gate_search.properties import in_words
from tests.trial.gate_search.search import search, successors
from tests.trial.gate_search.starts import ONE, STARTS, UP, Start

# Each once broke a property. Most lie deeper than the shallow search goes.
FOUND = {
    "a second toxic sentinel": (
        Start("10:NN 20:X", ONE._replace(has_sentinels=True)),
        "patient 3 has grade 4; A signs accept; enrol at 20 as T; patient 4 is corrected to N",
        "nobody",
    ),
    "a fall and a rise while the source fails": (
        Start(UP, ONE),
        "a pull fails; patient 4 is corrected to T; enrol at 10; enrol at 10; patient 5 is N; patient 6 is N",
        "nobody",
    ),
    "voiding someone who had taken no place": (
        Start("10:NN 20:X", ONE),
        "A signs override 20 for 1; enrol at 20; void patient 3",
        "nobody",
    ),
    "voiding someone beside a ruling's own patient": (
        Start("10:NNN 20:N", ONE._replace(cohort_size=3)),
        "A signs override 20 for 1; enrol at 20; void patient 4",
        "nobody",
    ),
    "voiding a resolution's last patient": (
        Start("10:N", ONE),
        "A signs override 20 for 3; enrol at 20; patient 2 is N; enrol at 20 as N; enrol at 20; void patient 4",
        "1 at 20",
    ),
    "a resolution for a paused dose": (
        Start("20:TN 10:NN", Protocol()),
        "A signs override 20 for 1; B signs override 20 for 3; enrol at 20; C signs concur 20 with no reason; "
        "patient 5 is X",
        "1 at 20",
    ),
}


@pytest.mark.parametrize("name", STARTS)
def test_no_property_is_broken(name):
    assert search(STARTS[name], depth=5, width=20).depth == 5


@pytest.mark.parametrize("name", FAULTS)
def test_a_planted_fault_is_caught(name, monkeypatch):
    fault = FAULTS[name]
    fault.plant(monkeypatch)
    with pytest.raises(Counterexample) as caught:
        search(STARTS[fault.start], depth=3, width=100)
    assert caught.value.name == fault.caught_by


@pytest.mark.parametrize("name", FOUND)
def test_a_fault_that_the_search_found_stays_mended(name):
    start, steps, in_force = FOUND[name]
    assert in_words(start._replace(steps=steps.split("; ")).state().gate.offer) == in_force


def test_every_meaning_gets_signed():
    """The search passes over a refusal, so it would not notice that one is always refused."""
    steps = [state.words.split() for start in STARTS.values() for state in successors(start.state(), start.families)]
    assert {words[2] for words in steps if words[1:2] == ["signs"]} == set(get_args(Meaning))


def test_the_command_prints_a_counterexample_and_fails(monkeypatch, capsys):
    arguments = ["--start", "death", "--depth", "1"]
    assert main(arguments) == 0
    FAULTS["voiding ends a death's wait"].plant(monkeypatch)
    assert main(arguments) == 1
    assert " ".join(capsys.readouterr().out.split()).endswith("void patient 3 advice: 1 at 20 in force: 1 at 20")
