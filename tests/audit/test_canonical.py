import pytest
import rfc8785
from hypothesis import given, settings
from hypothesis import strategies as st

from app.audit.canonical import canonical_json

SCALARS = (
    st.none()
    | st.booleans()
    | st.integers(-(2**53) + 1, 2**53 - 1)
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.floats(-2, 2)
    | st.text()
)
KEYS = st.text() | st.text(st.characters(max_codepoint=127))
DOCUMENTS = st.recursive(SCALARS, lambda inner: st.lists(inner, max_size=4) | st.dictionaries(KEYS, inner, max_size=4))


@settings(max_examples=300, derandomize=True, deadline=None)
@given(DOCUMENTS)
def test_any_document_is_written_as_the_reference_package_writes_it(document):
    assert canonical_json([document]) == rfc8785.dumps([document])


def test_so_is_every_character_and_a_number_of_every_size():
    text = "".join(chr(point) for point in [*range(0xD800), *range(0xE000, 0x10400)])
    numbers = [
        sign * digits * 10.0**power for sign in (1, -1) for digits in (0, 1, 1 / 3, 9.99) for power in range(-30, 30)
    ]
    document = {"text": text, "numbers": numbers, "keys": {"\U0001f600": 1, "\ufb33": 2, "a": (3.0,)}}
    assert canonical_json(document) == rfc8785.dumps(document)


@pytest.mark.parametrize(
    "value", [float("nan"), float("inf"), 2**53, -(2**53), "\ud800", {1: 2}, {"\ud800": 1}, b"", {3}]
)
def test_what_has_no_canonical_form_is_refused(value):
    with pytest.raises(ValueError):  # noqa: PT011
        canonical_json({"value": value})
