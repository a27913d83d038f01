"""When each datagram is due by the wall clock."""

import math

from flex_simulator.sending._guard import SendError

_SECOND_NS = 1_000_000_000


class Pace:
    """Turns steps of feed time into wall time. With no argument, it keeps the traffic's own spacing."""

    def __init__(
        self,
        *,
        speed: float | None = None,
        pps: float | None = None,
        topspeed: bool = False,
        max_gap: float | None = None,
    ) -> None:
        if (speed is not None) + (pps is not None) + topspeed > 1:
            raise SendError("choose one of --speed, --pps and --topspeed")
        for option, value in (("--speed", speed), ("--pps", pps)):
            if value is not None and not 1e-6 <= value < math.inf:
                raise SendError(f"{option} must be a number above 0, not {value}")
        if max_gap is not None and not 0 <= max_gap < math.inf:
            raise SendError(f"--max-gap must be 0 or more seconds, not {max_gap}")
        self.unpaced = topspeed or max_gap == 0
        self._speed = speed or 1
        self._interval_ns = None if pps is None else _SECOND_NS / pps
        self._max_gap_ns = math.inf if max_gap is None else max_gap * _SECOND_NS

    def wait_ns(self, step_ns: int, *, traffic: bool) -> float:
        """The wall time between two inputs that lie `step_ns` apart in the feed."""
        if self._interval_ns is not None:
            return min(self._interval_ns, self._max_gap_ns) if traffic else 0
        return min(step_ns / self._speed, self._max_gap_ns)
