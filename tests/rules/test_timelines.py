"""What is published moves with the evidence, entry by entry, and not only by the end of the input."""

from itertools import pairwise

import pytest

from flex_schemas.records import Source
from flex_streams.rules import FeedRules
from tests.rules.edits import edit, opened, unsent
from tests.rules.test_holes import PRODUCTION, X, Y, day
from tests.support.tape import CODES, D1, lc, ns, run

RESEND = {"on": D1, "at": "07:50", "tag": "BP", "day": D1}


def timeline(played):
    """From the morning's batches on, each change of the verdict or of how many issues are not ok."""
    rules, qualities, told = FeedRules("f"), {}, [("", "complete", 0)]
    for before, entry in pairwise(played.entries[:1] + played.entries):
        pause = range(before.at - before.at % 30_000 + 30_000, entry.at, 30_000)  # deadlines fall due in it
        for until in (*pause, None):
            rules.fold([entry], played.profile, Source.LIVE, until_ms=until)
            qualities |= {one.code: one.quality for one in rules.drain().issues}
            status = rules.status()
            state = status.verdict(D1).status, sum(one != "ok" for one in qualities.values())
            if f"{status.as_of:%T}" > "07:41:00" and state != told[-1][1:]:
                told.append((f"{status.as_of:%M:%S}", *state))
    return ", ".join(" ".join(map(str, one)) for one in told[1:])


def cut(frame):
    return frame[:12]


CASES = {
    "a gap that a late update fills": (
        [day().update(D1, "07:50:20", X, 1100, delay=60)],
        "50:30 damaged 20, 51:20 complete 0",
    ),
    "a gap that a skipped message fills": (
        [day().add(ns(D1, "07:50:20"), 100, b"NO      14    1    1", delay=60)],
        "50:30 damaged 20, 51:20 complete 0",
    ),
    "a gap in a batch that fills one by one": (
        [edit(edit(day().batch(**RESEND), "07:50:00.06", delay=10), "07:50:00.07", delay=20)],
        "50:00 damaged 20, 50:00 damaged 2, 50:10 damaged 1, 50:20 complete 0",
    ),
    "a late price for a new issue, which shows what else the gap holds": (
        [day().batch(**RESEND, codes=["9999", *CODES], lose=[X], late=["9999"])],
        "50:00 damaged 20, 50:03 damaged 2",
    ),
    "a silence that hid nothing": (
        [unsent(day(), "07:50:30", "07:51:30")],
        "51:00 pending 20, 52:30 complete 0",
    ),
    "a silence that only a later number clears": (
        [unsent(day(blank="control"), "07:50:30", "07:51:30").update(D1, "07:55", X, 1100)],
        "51:00 pending 20, 52:30 damaged 20, 55:00 complete 0",
    ),
    "a silence that a number does not end, but the next check does": (
        [unsent(day(), "07:50:30", "07:51:30").update(D1, "07:52", X, 1100)],
        "51:00 pending 20, 52:30 complete 0",
    ),
    "a restart inside a silence": (
        [unsent(day(until="07:55"), "07:50:30", "07:51:30").update(D1, "07:52", X, 1100, restart=True)],
        "51:00 pending 20, 52:00 damaged 20",
    ),
    "a damaged copy before a sound one": ([day().update(D1, "07:50", X, 1100, A=cut)], ""),
    "a damaged copy after a sound one": ([day().update(D1, "07:50", X, 1100, B=cut)], ""),
    "a damaged copy that a slow line makes good": (
        [day(lag=5).update(D1, "07:49:58", X, 1100, A=cut)],
        "50:00 pending 20, 50:03 complete 0",
    ),
    "an outdated late message that may be a restart": (
        [day().update(D1, "07:50", X, 1100, delay=100).update(D1, "07:50:10", X, 1200)],
        "50:10 damaged 20, 51:40 pending 20, 52:30 complete 0",
    ),
    "a late message that says the same": (
        [day().update(D1, "07:50", X, 1100, delay=100).update(D1, "07:50:10", X, 1100)],
        "50:10 damaged 20, 51:40 complete 0",
    ),
    "an outdated late message after the end": (
        [
            day(until="07:51")
            .update(D1, "07:50", X, 1100, delay=100)
            .update(D1, "07:50:10", X, 1200)
            .add(ns(D1, "07:51"), 900, lc(b"2"))
        ],
        "50:10 damaged 20, 51:40 complete 0",
    ),
    "a first message with no number, after which an old silence is not proved empty": (
        [unsent(day(), "07:50:30", "07:51:30").update(D1, "07:55", X, 1100, blank=True)],
        "51:00 pending 20, 52:30 complete 0, 55:00 pending 20",
    ),
    "a group that turns out to roam": (
        [
            day(codes=CODES[:10])
            .update(D1, "07:50:20", X, 1100, lose="AB")
            .update(D1, "07:55", CODES[10], 1100),
            day(2, codes=CODES[10:]),
        ],
        "50:30 damaged 10, 55:00 damaged 19",
    ),
    "a second group's first batch": (
        [day(), edit(opened(2).batch(**RESEND, codes=[X]), "07:50:00.02", when=ns(D1, "07:50:10"))],
        "50:00 pending 0, 50:10 complete 0",
    ),
    "a batch that pauses, goes on and never closes": (
        [
            edit(
                unsent(day().batch(**RESEND, codes=[X, Y]), "07:50:00.03"),
                "07:50:00.02",
                when=ns(D1, "07:53"),
            )
        ],
        "52:30 damaged 19, 53:00 damaged 18",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_verdict_and_the_qualities_change_when_the_evidence_does(case):
    tapes, expected = CASES[case]
    assert timeline(run(*tapes, until=ns(D1, "07:58"))) == expected


def test_a_test_message_is_doubted_until_the_real_one():
    tape = day().flag_test(D1, "07:50:30").update(D1, "07:50:40", X, 1400).update(D1, "07:55", X, 1100)
    assert timeline(run(tape, settings=PRODUCTION)) == "50:40 pending 1, 55:00 complete 0"
