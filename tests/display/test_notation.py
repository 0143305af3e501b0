import math

import pytest

from pols.display.notation import as_set, with_error


@pytest.mark.parametrize(
    ("mean", "error", "has_power", "text"),
    [
        (89.24, 0.51, False, "89.2 ± 0.5"),
        (89.24, 0.96, False, "89 ± 1"),
        (7.51e-5, 3.1e-6, False, "0.000075 ± 0.000003"),
        (7.51e-5, 3.1e-7, True, "(7.51 ± 0.03)e-05"),
        (1.5, 0.2, True, "(1.5 ± 0.2)e+00"),
        (-0.25, 0.3, False, "-0.25 ± 0.30"),
        (123456.0, 0, False, "123456"),
        (21.0, 0, False, "21"),
        (1 / 3, 1e-17, False, "0.333"),
        (2.5e-9, math.nan, True, "2.50e-09"),
        (9.9999e-9, math.nan, True, "1.00e-08"),
        (0.0, 0, True, "0"),
        (5e-324, 0, True, "4.94e-324"),
    ],
)
def test_a_mean_has_the_digits_that_its_error_allows(mean, error, has_power, text):
    assert with_error(mean, error, has_power).text == text


@pytest.mark.parametrize("has_power", [False, True])
@pytest.mark.parametrize("number", [0, 1e-5, -0.25, 4.22e-4, 100.0, 1234567, 120000])
def test_a_chosen_number_can_be_typed_into_a_config(number, has_power):
    text = as_set(number, has_power).text
    assert float(text) == number
    assert ("e" in text) == (has_power and number != 0)
