"""What a check says."""

from dataclasses import dataclass
from enum import StrEnum, auto


class Role(StrEnum):
    """What a host is to run."""

    ALL = auto()
    BRIDGE = auto()
    AGENTS = auto()


class Outcome(StrEnum):
    OK = auto()
    WARNING = auto()
    FAILED = auto()


@dataclass(frozen=True)
class Finding:
    check: str
    outcome: Outcome
    message: str
