"""Tells first copies from repeats among frames that have no usable sequence number."""

from hashlib import blake2b

_MOST_REMEMBERED = 250_000


def _digest(data: bytes) -> str:
    return blake2b(data, digest_size=8).hexdigest()


class Copies:
    """The nth time that a line carries some bytes is a repeat if another line has carried them n times.

    Counts alone would drift for good once a line lost a copy, and then drop a health check that only
    that line delivers. So they are levelled when the bytes have not been new for `window` milliseconds.
    """

    def __init__(self, window: int) -> None:
        self.window = window
        self._seen: dict[str, tuple[int, int, int, dict[str, int]]] = {}
        self._forgotten = 0

    def belated_token(self, data: bytes, line: str, heard: int) -> str:
        """`token` for a frame that was heard a while ago. The same bytes since then have outdated it."""
        seen = self._seen.get(_digest(data))
        return "" if seen and heard < seen[1] - self.window else self.token(data, line, heard)

    def token(self, data: bytes, line: str, now: int) -> str:
        """What stands for the sequence number in the id of a first copy. Empty for a repeat."""
        digest = _digest(data)
        taken, taken_at, level, carried = self._seen.get(digest) or (
            self._forgotten,
            now,
            self._forgotten,
            {},
        )
        if now - taken_at > self.window:
            level, carried = taken, {}
        count = carried[line] = carried.get(line, level) + 1
        if count <= taken:
            return ""
        if len(self._seen) >= _MOST_REMEMBERED:
            self._forgotten = max(count, *(seen[0] for seen in self._seen.values()))  # keeps ids unique
            self._seen.clear()
        self._seen[digest] = (count, now, level, carried)
        return f"{digest}-{count}"
