"""The two ways to go wrong: a code that breaks the rules, and terms that no code can hold."""

from flex_schemas.errors import FlexError

from ._reading import Json

_LONGEST_SHOWN = 40


class InvalidCode(FlexError):
    """A code that is not well formed. `position` counts from 1, or is None if no character is to blame."""

    def __init__(self, code: str, position: int | None, cause: str) -> None:
        super().__init__(code, position, cause)
        self.code = code
        self.position = position
        self.cause = cause

    @property
    def problem(self) -> str:
        """The position and the cause, without the code."""
        return self.cause if self.position is None else f"position {self.position}: {self.cause}"

    def to_json(self) -> dict[str, Json]:
        """The counterpart of `Explanation.to_json`, for a code with no reading."""
        return {
            "code": self.code,
            "valid": False,
            "readings": [],
            "position": self.position,
            "error": self.cause,
        }

    def __str__(self) -> str:
        shown = self.code if len(self.code) <= _LONGEST_SHOWN else self.code[:_LONGEST_SHOWN] + "..."
        return f"{shown!r}: {self.problem}"


class InvalidTerms(FlexError):
    """Terms from which no code can be built."""
