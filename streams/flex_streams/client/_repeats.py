"""Tells a repeat from a new record, in bounded memory."""

_GENERATION = 200_000  # about six market days of events


class Repeats:
    """Remembers between `generation` and twice as many of the latest ids."""

    def __init__(self, generation: int = _GENERATION) -> None:
        self._generation = generation
        self._recent: dict[str, int] = {}
        self._older: dict[str, int] = {}

    def is_new(self, identity: str, revision: int = 0) -> bool:
        seen = self._recent.get(identity, self._older.get(identity))
        if seen is not None and revision <= seen:
            return False
        if len(self._recent) >= self._generation:
            self._older, self._recent = self._recent, {}
        self._recent[identity] = revision
        return True
