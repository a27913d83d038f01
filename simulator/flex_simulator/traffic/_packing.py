"""Puts several of a batch's frames in one datagram."""

from msgspec.structs import replace

from flex_simulator.traffic._transmission import SECOND_NS, Stream, Transmission

#: A datagram that is not full leaves once no frame has joined it for this long.
_LONGEST_WAIT_NS = SECOND_NS // 50


class Packing:
    """Both lines carry the same datagrams, and a fault on the way takes one whole."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._filling: dict[object, list[Transmission]] = {}
        self._now_ns = 0

    def __call__(self, stream: Stream, last: bool) -> Stream:
        for sent in stream:
            fits = sent.batch is not None and sent.is_data
            for key, parts in list(self._filling.items()):
                ended = key == sent.stream and not (fits and sent.copies == parts[0].copies)
                if ended or sent.time_ns - parts[-1].time_ns > _LONGEST_WAIT_NS:
                    yield self._packed(key)
            self._now_ns = sent.time_ns
            if not fits:
                yield sent
                continue
            (parts := self._filling.setdefault(sent.stream, [])).append(sent)
            if len(parts) == self._most:
                yield self._packed(sent.stream)
        if last:
            yield from map(self._packed, list(self._filling))

    def _packed(self, key: object) -> Transmission:
        parts = self._filling.pop(key)
        payload = b"".join(part.payload for part in parts)
        return replace(parts[0], time_ns=self._now_ns, payload=payload, parts=tuple(parts))
