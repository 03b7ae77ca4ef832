"""Breadth first. A level that outgrows `width` is sampled, so that the search still gets deep."""

import random
from dataclasses import dataclass

from tests.trial.gate_search.moves import CLINICIANS, moves_from
from tests.trial.gate_search.play import convene, play

_FOR_WORDS_ALONE = ("signers", "reason", "cautions", "new_dlts")


@dataclass
class Tally:
    states: int = 1
    transitions: int = 0
    whole_depth: int = 0
    """Every sequence of this many moves was tried."""
    depth: int = 0


def _roles(state):
    """What each clinician backs. Two who back the same are interchangeable."""
    backers = [{each.username for each in motion.signers} for motion in state.gate.motions]
    backers += [each.backers for each in state.record.proposals]
    return {who: tuple(who in each for each in backers) for who in CLINICIANS}


def _fingerprint(state):
    """A hash stands in for the state, to save memory. A collision could only hide a state."""
    gate, record = state.gate, state.record
    parts = tuple(
        (type(each), *(value for name, value in vars(each).items() if name not in _FOR_WORDS_ALONE))
        for each in (*gate.restraints, *gate.motions, gate.resolution)
        if each
    )
    proposals = tuple(each._replace(backers=None) for each in record.proposals)
    roles = tuple(sorted(_roles(state).values()))
    return hash((parts, len(gate.motions), gate.signed_closure, record._replace(proposals=proposals), roles))


def successors(state, families):
    convene(state)
    unalike = "".join(sorted({role: who for who, role in reversed(_roles(state).items())}.values()))
    return filter(None, (play(state, move) for move in moves_from(state.record.trial, families, unalike)))


def search(start, depth, width, seed=0, is_out_of_time=lambda: False):
    """Raises Counterexample."""
    level, tally, chance = [start.state()], Tally(), random.Random(seed)
    seen, is_whole = {_fingerprint(level[0])}, True
    while level and tally.depth < depth:
        following, found = [], 0
        for state in level:
            if is_out_of_time():
                return tally
            for after in successors(state, start.families):
                tally.transitions += 1
                if (fingerprint := _fingerprint(after)) in seen:
                    continue
                seen.add(fingerprint)
                tally.states += 1
                found += 1
                if found <= width:
                    following.append(after)
                elif (place := chance.randrange(found)) < width:
                    following[place] = after
        tally.depth += 1
        tally.whole_depth += is_whole
        level, is_whole = following, is_whole and found <= width
    return tally
