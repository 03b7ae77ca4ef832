"""Monte Carlo for designs that read responses. Their trials seldom meet in a state, so each is judged for itself."""

import numpy as np

from app.core.arrays import Floats, Ints
from app.simulation.arms import Start
from app.simulation.monte_carlo import Totals, drawn_openings
from app.simulation.rates import FurtherRates, Risks, Tolerances
from app.simulation.states import Outcomes, States, evidence_of, judge, opening_states, selected_obds, treat

# Small enough for the rules' working arrays to stay in the processor's cache.
_BATCH = 8192


def simulate_responders(
    start: Start, toxicity: Floats, further: FurtherRates, patients: Tolerances, responses: Tolerances
) -> Totals:
    """`responses` are the same patients' tolerances for a response."""
    rules, risks, count = start.known.rules, Risks.of(toxicity, further), patients.shape[1]
    openings, enrolled = drawn_openings(start, risks, patients, responses)
    first_states, first = opening_states(start)
    endings: list[tuple[States, Ints]] = []
    overrides = np.zeros(len(first.overrides))
    for trials in np.split(np.arange(count), range(_BATCH, count, _BATCH)):
        states, outcomes = first_states.take(openings[trials], axis=1), first.take(openings[trials])
        places = enrolled * count + trials
        while True:
            if len(ended := np.flatnonzero(outcomes.next_dose == 0)):
                endings.append((states.take(ended, axis=1), outcomes.mtd[ended]))
                if not len(live := np.flatnonzero(outcomes.next_dose)):
                    break
                states, outcomes, places = states.take(live, axis=1), outcomes.take(live), places[live]
            dlts, counts = _cohorts(risks, patients, responses, places, outcomes, with_grades=rules.reads_grades)
            places = places + outcomes.cohort_size.astype(np.intp) * count
            outcomes = judge(rules, treat(rules, states, outcomes.next_dose, outcomes.cohort_size, dlts, **counts))
            overrides += [np.count_nonzero(fired) for fired in outcomes.overrides]
    states, mtd = (np.concatenate(parts, axis=-1) for parts in zip(*endings, strict=True))
    final = evidence_of(rules, states)
    return Totals.of_trials(final, mtd, selected_obds(rules, final, mtd), overrides)


def _cohorts(
    risks: Risks, patients: Tolerances, responses: Tolerances, places: Ints, due: Outcomes, *, with_grades: bool
) -> tuple[Ints, dict[str, Ints]]:
    """The DLTs and further counts of the cohorts that are due. `places` are flat indexes of their first patients."""
    here = Risks(*(risk.take(due.next_dose) for risk in risks))
    dlts, responded, both, grade2 = np.zeros((4, len(places)), dtype=np.int16)
    for offset in range(int(due.cohort_size.max())):
        is_treated = offset < due.cohort_size
        tolerance, for_response = (line[offset:].take(places, mode="clip") for line in (patients, responses))
        has_dlt, responds = (tolerance < here.dlt) & is_treated, (for_response < here.response) & is_treated
        dlts += has_dlt
        responded += responds
        both += has_dlt & responds
        if with_grades:
            grade2 += (tolerance < here.grade2_or_dlt) & is_treated & ~has_dlt
    return dlts, {"responses": responded, "responses_with_dlt": both} | ({"grade2": grade2} if with_grades else {})
