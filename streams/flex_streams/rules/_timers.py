"""Deadlines in feed time. They are part of the state, so they survive a restart."""

from enum import StrEnum, auto

NEVER = 1 << 62


class Timer(StrEnum):
    """What a deadline is for. Those of one millisecond fire in the order of their names."""

    BATCH = auto()
    EARLY = auto()
    FINDINGS = auto()
    HARMLESS = auto()
    HEALTH = auto()
    SCHEDULE = auto()
    SETTLE = auto()
    STRAY = auto()
    UPDATES = auto()


class Timers:
    def __init__(self, stored: dict[str, int]) -> None:
        self._due = stored
        #: Nothing is due before this.
        self.earliest = min(stored.values(), default=NEVER)

    def set(self, timer: Timer, subject: str, at: int) -> None:
        self._due[f"{timer}|{subject}"] = at
        self.earliest = min(self.earliest, at)

    def set_once(self, timer: Timer, subject: str, at: int) -> None:
        """Leave a deadline alone if it is already running."""
        if not self.is_set(timer, subject):
            self.set(timer, subject, at)

    def put_off(self, timer: Timer, subject: str, at: int) -> None:
        """Move a running deadline, if that makes it later."""
        if self._due.get(f"{timer}|{subject}", NEVER) < at:
            self.set(timer, subject, at)

    def is_set(self, timer: Timer, subject: str) -> bool:
        return f"{timer}|{subject}" in self._due

    def cancel(self, timer: Timer, subject: str) -> None:
        self._due.pop(f"{timer}|{subject}", None)

    def take_all(self, timer: Timer) -> list[str]:
        """Cancel every deadline of a kind, and return their subjects."""
        names = sorted(name for name in self._due if name.startswith(f"{timer}|"))
        for name in names:
            del self._due[name]
        return [name.partition("|")[2] for name in names]

    def take_due(self, now: int) -> tuple[int, Timer, str] | None:
        """Remove and return the first deadline at or before `now`."""
        self.earliest, name = min(((at, name) for name, at in self._due.items()), default=(NEVER, ""))
        if self.earliest > now:
            return None
        del self._due[name]
        timer, _, subject = name.partition("|")
        return self.earliest, Timer(timer), subject
