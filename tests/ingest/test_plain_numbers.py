import pytest
from hypothesis import given
from hypothesis import strategies as st

from ingest.plain_numbers import plain, rounded_for


@pytest.mark.parametrize(
    ("value", "digits", "text"),
    [
        (1234.5, 3, "1,234"),
        (999.7, 3, "1,000"),
        (1e-6, 6, "0.000001"),
        (-0.0, 3, "0"),
        (2.5, 6, "2.5"),
    ],
)
def test_digits_are_kept_before_the_point_and_rounded_after_it(value, digits, text):
    assert plain(value, digits) == text


@given(st.floats(-1e30, 1e30), st.floats(0, 1e30))
def test_no_number_is_in_scientific_notation(value, width):
    assert set(plain(value) + rounded_for(value, width)) <= set("0123456789,.-")
    assert float(plain(value, commas=False)) == pytest.approx(value, rel=1e-5)
