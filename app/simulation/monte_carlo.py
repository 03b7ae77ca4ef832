"""Operating characteristics by simulating trials, a block of them at a time."""

from dataclasses import dataclass, field, fields

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.evidence import Evidence
from app.simulation.arms import Start
from app.simulation.expectations import Expectations
from app.simulation.graph import Graph
from app.simulation.randomness import Stream, generator
from app.simulation.rates import NO_RATES, FurtherRates, Risks, Tolerances


def block_size(max_sample_size: int, *, timed: bool) -> int:
    """Part of what a seed means, so it may depend on nothing but the request."""
    return (65_536 if max_sample_size <= 64 else 4096) // (16 if timed else 1)


def tolerances(
    seed: int, scenario: int, block: int, patients: int, trials: int, stream: Stream = Stream.PATIENTS
) -> Tolerances:
    """The same for every design, so that designs are compared on the same patients."""
    return generator(seed, stream, scenario, block).random((patients, trials), dtype=np.float32)


@dataclass
class Totals:
    """Sums over trials. The counts are whole numbers, so the order in which blocks are added cannot change them."""

    trials: int
    selection: Floats
    counts: Floats
    count_products: Floats
    overrides: Floats
    durations: Floats = field(default_factory=lambda: np.zeros(3))
    """In calendar time: days, their squares, and days had every cohort waited."""
    # These three are empty where they do not apply.
    obd_selection: Floats = field(default_factory=lambda: np.zeros(0))
    responses: Floats = field(default_factory=lambda: np.zeros(0))
    """(2, doses): the counts, and their squares."""
    backfill: Floats = field(default_factory=lambda: np.zeros(0))
    """The patients, and their squares."""

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(*(getattr(self, each.name) + getattr(other, each.name) for each in fields(self)))

    @classmethod
    def of(cls, counts: Ints, mtd: Ints, repeats: Ints, overrides: Floats) -> "Totals":
        """From distinct endings, as (2 * doses, endings) counts, and how many trials had each."""
        weighted = counts * repeats.astype(float)
        selection = np.bincount(mtd, repeats, minlength=len(counts) // 2 + 1).astype(float)
        return cls(int(repeats.sum()), selection, weighted.sum(axis=1), weighted @ counts.T.astype(float), overrides)

    @classmethod
    def of_trials(cls, final: Evidence, mtd: Ints, obd: Ints | None, overrides: Floats) -> "Totals":
        totals = cls.of(np.vstack([final.patients.T, final.dlts.T]), mtd, np.ones(len(mtd), dtype=int), overrides)
        if obd is not None:
            totals.obd_selection = np.bincount(obd, minlength=len(totals.selection)).astype(float)
        if final.responses is not None:
            totals.responses = _with_squares(
                final.responses + (0 if final.other_responses is None else final.other_responses)
            )
        if final.backfilled is not None:
            totals.backfill = _with_squares(final.backfilled.sum(axis=1))
        return totals

    def _with_error(self, sums: Floats) -> Floats | None:
        if not len(sums):
            return None
        mean, squares = sums / self.trials
        return np.array([[mean, np.sqrt(np.maximum(squares - mean**2, 0) / max(self.trials - 1, 1))]])

    def expectations(self, *, timed: bool) -> Expectations:
        mean, (days, squares, if_waiting) = self.counts / self.trials, self.durations / self.trials
        covariance = (self.count_products - np.outer(self.counts, mean)) / max(self.trials - 1, 1)
        durations = np.array([[days, np.sqrt(max(squares - days**2, 0) / max(self.trials - 1, 1)), if_waiting]])
        selection, overrides = self.selection[None] / self.trials, self.overrides[None] / self.trials
        obd = self.obd_selection[None] / self.trials if len(self.obd_selection) else None
        further = obd, self._with_error(self.responses), self._with_error(self.backfill)
        return Expectations(selection, mean[None], overrides, covariance[None], durations if timed else None, *further)


def _with_squares(counts: Ints) -> Floats:
    values = counts.astype(float)
    return np.array([values.sum(axis=0), (values**2).sum(axis=0)])


def simulate_block(graph: Graph, toxicity: Floats, patients: Tolerances, further: FurtherRates = NO_RATES) -> Totals:
    graph.forget_if_large()
    risks, count = Risks.of(toxicity, further), patients.shape[1]
    nodes, enrolled = drawn_openings(graph.start, risks, patients)
    places: Ints | None = None
    overridden: list[Ints] = []
    has_grades = further.grade2 is not None
    while True:
        levels, sizes, is_overridden = graph.plans(nodes)
        if not (largest := int(sizes.max())):
            return _totals(graph, overridden, nodes)
        overridden.append(nodes.compress(is_overridden))
        if places is None and not ((sizes > 0) & (sizes < largest)).any():
            cohorts, short = list(patients[enrolled : enrolled + largest]), None
            enrolled += largest
        else:
            # Cohorts of different sizes: each trial is at its own place in its line of patients.
            places = enrolled * count + np.arange(count) if places is None else places
            cohorts, short = [patients[offset:].take(places, mode="wrap") for offset in range(largest)], sizes
            places += sizes.astype(np.intp) * count
        dlts = _events(cohorts, risks.dlt.take(levels, mode="wrap"), short)
        # Once no trial's grades matter, they never do again.
        if has_grades := has_grades and bool((twins := graph.twins.take(nodes)).any()):
            some = np.flatnonzero(twins > 0)
            graded = _events([row.take(some) for row in cohorts], risks.grade2_or_dlt.take(levels[some]), sizes[some])
            graded -= dlts[some]
            nodes[some] += (graded > 0) * (twins[some] + graded - 1 - nodes[some])
        nodes = graph.step(nodes, dlts)


def _events(cohorts: list[Tolerances], risks: Tolerances, sizes: Ints | None) -> Ints:
    """`cohorts` are the first patient of each, then the second, and so on. With no `sizes`, all of them count."""
    events = np.zeros(len(risks), dtype=np.int8)
    for offset, row in enumerate(cohorts):
        has_event = row < risks
        if offset and sizes is not None:
            has_event &= offset < sizes
        events += has_event.view(np.int8)
    return events


def drawn_openings(
    start: Start, risks: Risks, patients: Tolerances, responses: Tolerances | None = None
) -> tuple[Ints, int]:
    """Each trial's opening, by how its unknowns turn out, and how many patients that took."""
    openings, place = np.zeros(patients.shape[1], dtype=np.intp), 0
    for cohort in start.unknowns:
        seen, level = np.zeros((4, len(openings)), dtype=np.intp), cohort.level
        for patient in cohort.patients:
            is_responder = responses is not None and responses[place] < risks.response[level]
            drawn = patients[place] < risks.dlt[level], is_responder, patients[place] < risks.grade2_or_dlt[level]
            dlt, response, grade2 = (
                np.broadcast_to(chance if fact is None else fact, len(openings))
                for chance, fact in zip(drawn, patient[:3], strict=True)
            )
            seen += [dlt, response, dlt & response, grade2 & ~dlt]
            place += 1
        shape = (len(cohort.patients) + 1,) * 4
        turnouts = np.ravel_multi_index(tuple(np.array(list(cohort.turnouts())).T), shape)
        openings = openings * len(turnouts) + np.searchsorted(turnouts, np.ravel_multi_index(tuple(seen), shape))
    return openings, place


def _totals(graph: Graph, overridden: list[Ints], last: Ints) -> Totals:
    """`overridden` are the nodes on the way at which a rule overrode the design."""
    endings, repeats = np.unique(last.astype(np.int32), return_counts=True)
    seen, visits = np.unique(np.concatenate([*overridden, last[:0]], dtype=np.int32), return_counts=True)
    nodes, times = np.concatenate([seen, endings]), np.concatenate([visits, repeats]).astype(float)
    counts = graph.states[: 2 * len(graph.rules.protocol.doses)].take(endings, axis=1)
    return Totals.of(counts, graph.mtd[endings], repeats, graph.overrides.take(nodes, axis=1) @ times)
