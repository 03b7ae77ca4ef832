"""Searches the gate for a sequence of events that breaks a property, and exits with 1 if there is one."""

import argparse
import sys
import time

from tests.trial.gate_search.play import Counterexample
from tests.trial.gate_search.search import search
from tests.trial.gate_search.starts import STARTS

LEVELS = 8
STATES_A_SECOND = 80
"""About how many get all their moves tried. It sets the default width, so that the time lasts for LEVELS."""


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m tests.trial.gate_search", description=__doc__)
    parser.add_argument("--minutes", type=float, default=10, help="shared among the starts")
    parser.add_argument("--start", action="append", choices=STARTS, help="only this one; may be repeated")
    parser.add_argument("--width", type=int, help="states kept at each depth: more is thorough, fewer is deep")
    parser.add_argument("--depth", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0, help="chooses the states that are kept")
    options = parser.parse_args(arguments)
    names = options.start or list(STARTS)
    seconds = options.minutes * 60 / len(names)
    width = options.width or max(int(seconds * STATES_A_SECOND / LEVELS), 1)
    print(f"{'start':<24}{'states':>10}{'transitions':>13}{'whole to depth':>16}{'sampled to':>12}")
    for name in names:
        end = time.monotonic() + seconds
        try:
            tally = search(STARTS[name], options.depth, width, options.seed, lambda end=end: time.monotonic() > end)
        except Counterexample as counterexample:
            print(f"\nFrom '{name}', with {STARTS[name].protocol}:\n{counterexample}")
            return 1
        print(
            f"{name:<24}{tally.states:>10,}{tally.transitions:>13,}{tally.whole_depth:>16}{tally.depth:>12}", flush=True
        )
    print("No counterexample.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
