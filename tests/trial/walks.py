"""Seeded walks through a state machine.

Not Hypothesis's: that gives its rules no weights, and starts with the simplest draws. A short run of it seldom reaches
a second signature after a death.
"""

from contextlib import closing
from random import Random


def move(weight, when=lambda machine: True):
    """`weight` may be a function of the machine."""

    def mark(method):
        method.weigh = lambda machine: bool(when(machine)) and (weight(machine) if callable(weight) else weight)
        return method

    return mark


def invariant(method):
    method.is_invariant = True
    return method


def marked(machine, mark):
    kind = type(machine)
    return {name: getattr(kind, name) for name in dir(kind) if hasattr(getattr(kind, name), mark)}


def walk(machine, seed, steps):
    moves = marked(machine, "weigh")
    with closing(machine):
        try:
            machine.register(Random(f"{seed}"))
            for step in range(steps):
                random = Random(f"{seed} {step}")
                (name,) = random.choices(list(moves), [each.weigh(machine) for each in moves.values()])
                moves[name](machine, random)
            machine.finish()
        except Exception as error:
            error.add_note("\n  ".join([f"The walk {seed!r} took these steps:", *machine.story]))
            raise
