import pytest

from pols.config.numbers import parse_number


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-4", 1e-4),
        ("2e5", 200_000),
        ("200_000", 200_000),
        ("010", 10),
        ("10^-4.5", 10**-4.5),
        ("10**(-4.5)", 10**-4.5),
        ("3 × 10^{−4}", 3e-4),
        ("1.3*10^5", 130_000),
        ("2^10", 1024),
        (".5", 0.5),
        ("1/300", 1 / 300),
        ("2 / 10^3", 0.002),
    ],
)
def test_numbers(text, value):
    assert parse_number(text) == value
