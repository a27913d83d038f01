"""The pytest plugin. Its `flex_feed` fixture gives a `SimulatedFeed`; these names are for type hints."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from flexbus.testing._feed import NotSeen, SimulatedFeed

__all__ = ["NotSeen", "SimulatedFeed"]


def __getattr__(name: str) -> object:
    # pytest imports this package in every run, whether or not a test uses it.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from flexbus.testing import _feed

    return getattr(_feed, name)
