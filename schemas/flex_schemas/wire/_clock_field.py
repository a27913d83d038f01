"""The time of day in a control message."""

from dataclasses import dataclass
from datetime import time
from typing import Any

from flex_schemas.records import TimePrecision
from flex_schemas.wire.fields import Field, Values

_DIGITS = {TimePrecision.MINUTE: 4, TimePrecision.SECOND: 6, TimePrecision.MILLISECOND: 9}
_PRECISIONS = {digits: precision for precision, digits in _DIGITS.items()}


@dataclass(frozen=True)
class Clock(Field):
    """HHMM, HHMMSS or HHMMSSttt, padded on the right. Blank is None."""

    varies = True

    def read(self, raw: bytes, into: Values) -> None:
        digits = raw.rstrip(b" ")
        if not digits:
            return
        try:
            if not (digits.isdigit() and len(digits) in _PRECISIONS):
                raise ValueError
            full = digits.ljust(9, b"0")
            into[self.name] = time(int(full[:2]), int(full[2:4]), int(full[4:6]), int(full[6:]) * 1000)
            into["precision"] = _PRECISIONS[len(digits)]
        except ValueError:
            self._flag(raw, into)

    def write(self, body: Any) -> bytes:
        clock: time | None = getattr(body, self.name)
        if clock is None:
            return b" " * self.width
        full = b"%02d%02d%02d%03d" % (clock.hour, clock.minute, clock.second, clock.microsecond // 1000)
        return full[: _DIGITS.get(body.precision, self.width)].ljust(self.width)
