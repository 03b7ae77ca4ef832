"""The sizes that a sample-size search tries, and each design's protocol at them."""

from collections.abc import Iterator, Sequence

from app.core.faults import Fault, InvalidInput
from app.core.protocol import Protocol, make_protocol
from app.simulation.arms import Arm
from app.simulation.request import SampleSizeSearch, SimulationRequest

MAX_SIZES = 100
_FIELD = "sample_size_search"


def sizes_to_try(search: SampleSizeSearch, protocol: Protocol) -> range:
    """None is less than a cohort."""
    step = search.step or protocol.cohort_size
    sizes = range(search.smallest or step, search.largest + 1, step)
    return sizes[sum(size < protocol.cohort_size for size in sizes) :]


def resized(request: SimulationRequest, protocols: Sequence[Protocol], index: int, size: int) -> Protocol:
    """From the parameters as they were asked for, so that a default that follows the size is derived anew."""
    asked = request.design_at(index)
    design = {"design": {"name": asked.name, **asked.parameters}} if asked else {}
    return make_protocol(**protocols[index].model_dump(mode="json") | design | {"max_sample_size": size})


def search_faults(request: SimulationRequest, arms: Sequence[Arm]) -> Iterator[Fault]:
    if (search := request.sample_size_search) is None:
        return
    if request.from_current_data:
        yield Fault((_FIELD,), "A search runs trials from their start, so it cannot go on from current data.")
        return
    protocols = [arm.protocol for arm in arms]
    for index, arm in enumerate(arms):
        sizes = sizes_to_try(search, arm.protocol)
        if not sizes:
            least = max(search.smallest or search.step or 0, arm.protocol.cohort_size)
            yield Fault((_FIELD, "largest"), f"It leaves no size to try for {arm.label}: none is below {least}.")
        elif len(sizes) > MAX_SIZES:
            detail = f"That is {len(sizes)} sizes for {arm.label}; the limit is {MAX_SIZES}. Take a larger step."
            yield Fault((_FIELD, "step"), detail)
        else:
            for size in sizes:
                try:
                    resized(request, protocols, index, size)
                except InvalidInput as error:
                    yield Fault((_FIELD,), f"{arm.label} cannot be run with {size} patients. {error.faults[0].detail}")
                    break
