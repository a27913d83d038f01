"""A run seldom finds a difference, so its words for one are tried here."""

import pytest
from msgspec import Struct

from tests.chaos.compare import Comparison


class Price(Struct):
    base: int
    upper: int


@pytest.mark.parametrize(
    ("expected", "published", "complaint"),
    [
        ({"7203": Price(1, 2)}, [("7203", Price(1, 3))], "7203 has upper 3, not 2"),
        ({"7203": (1, 2)}, [("7203", (1, 3))], "7203 is (1, 3), not (1, 2)"),
        ({"7203": Price(1, 2)}, [("7203", None)], "7203 is None, not Price(base=1, upper=2)"),
        ({}, [("7203", Price(1, 2))], "7203 is Price(base=1, upper=2), not None"),
        ({"7203": None}, [], "7203 is missing"),
    ],
)
def test_a_difference_of_any_shape_is_put_into_words(expected, published, complaint):
    result = Comparison()
    result.hold("issues", expected, published)
    assert result.complaints() == [f"issues, 1 in all: {complaint}"]
