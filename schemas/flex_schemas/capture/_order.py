"""A pcap or pcapng as streams that each run forward in time, for the merge."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, pairwise

from flex_schemas.capture._datagram import Block
from flex_schemas.capture._files import Part
from flex_schemas.capture._limits import MAX_TIME_JUMPS, CaptureError
from flex_schemas.capture._merge import Stream
from flex_schemas.capture._packets import read_packets, start_if_steady
from flex_schemas.capture._slicer import Step
from flex_schemas.capture._stats import CaptureStats
from flex_schemas.capture._steps import FEW, Span, correct_strays, steps_back


def packet_streams(part: Part, stats: CaptureStats) -> list[Stream]:
    """One stream, or more where captures were joined out of order."""
    if part.once:
        blocks = _piped(part, stats)
        first = next(blocks, None)
        return [Stream(first.index[0], chain([first], blocks)) if first else Stream(0, blocks)]
    # The file is closed again after this, so hundreds of rotated ones are open no more than one is.
    if (start_ns := start_if_steady(part.read(CaptureStats()))) is not None:
        return [stored_stream(part, stats)._replace(start_ns=start_ns)]
    spans = _survey(part)
    for note in correct_strays(spans):
        stats.note(f"{part.name}: {note}")
    starts = [0]
    for at, step in steps_back(spans):
        starts.append(at)
        if not spans[at].new_file:
            stats.note(f"{part.name}: {step}; what follows was taken for another capture, and merged by time")
    return [
        Stream(spans[start].start_ns if spans else 0, _blocks(part, spans, start, end, stats))
        for start, end in pairwise([*starts, len(spans)])
    ]


def stored_stream(part: Part, stats: CaptureStats) -> Stream:
    """The datagrams in the order and with the times that the file gives them."""
    return Stream(0, (item for item in _items(part, stats) if isinstance(item, Block)))


def _items(part: Part, stats: CaptureStats) -> Iterator[Block | Step]:
    yield from read_packets(part.name, part.read(stats), stats, part.label)


def _span_from(step: Step) -> Span:
    return Span(step.packet, step.new_file, step.to_ns, step.to_ns)


def _survey(part: Part) -> list[Span]:
    spans: list[Span] = []
    with suppress(CaptureError):
        for item in _items(part, CaptureStats()):
            if isinstance(item, Block):
                spans[-1].add(item)
            elif len(spans) <= MAX_TIME_JUMPS:
                spans.append(_span_from(item))
            else:
                break
    if len(spans) > MAX_TIME_JUMPS:
        raise CaptureError(
            f"{part.name}: its time jumps more than {MAX_TIME_JUMPS:,} times, as when the clocks of its "
            "interfaces disagree; split it by interface, or sort it with `reordercap`"
        )
    return spans


def _blocks(part: Part, spans: Sequence[Span], start: int, end: int, stats: CaptureStats) -> Iterator[Block]:
    # Every stream reads the file from its start, so only the last one counts progress and damage.
    is_last = end == len(spans)
    at = -1
    for item in _items(part, stats if is_last else CaptureStats()):
        if isinstance(item, Step):
            at += 1
            if at == end and not is_last:
                return
        elif at >= start:
            yield spans[at].timed(item) if at < end else item  # the file may have grown since its survey


def _piped(part: Part, stats: CaptureStats) -> Iterator[Block]:
    """A pipe cannot be surveyed, so after a jump a few datagrams wait until others bear their time out."""
    spans: list[Span] = []
    held: list[tuple[Span, Block]] = []

    def release() -> Iterator[Block]:
        notes = correct_strays(spans)
        for _, step in steps_back(spans):
            raise CaptureError(
                f"{part.name}: {step}, and a pipe cannot be put in order; "
                "name the files, or save it to a file first"
            )
        for note in notes:
            stats.note(f"{part.name}: {note}")
        yield from (span.timed(block) for span, block in held)
        held.clear()
        # What has been handed on can no longer be taken for a stray.
        spans[:] = [replace(spans[-1], datagrams=FEW + 1, shift_ns=None)]

    for item in _items(part, stats):
        if isinstance(item, Step):
            spans.append(_span_from(item))
        else:
            spans[-1].add(item)
            held.append((spans[-1], item))
        if len(spans) == 1 or spans[-1].datagrams > FEW or len(spans) > 2 * FEW:
            yield from release()
    if held:
        yield from release()
