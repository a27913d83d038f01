"""Sound handlers pass every case, and every case catches a bug."""

import re
import sys

import pytest

from flexbus._grading.cases import CASES
from flexbus._grading.run import grade
from flexbus.cli import main
from tests.grading.support import CAREFUL, HANDLERS, PATIENCE, careful_with, results, run

#: By case: a piece of careful.py, and what takes its place.
BUGS = {
    "plain-morning": ("(12, 28, 44)", "(12, 44, 28)"),
    "new-layout": ('if b"0" in tag[62:64]:', "if False:"),
    "old-layout": ('if b"0" in tag[62:64]:', "if True:"),
    "cp932-names": ('"cp932"', '"shift_jis"'),
    "decimal-prices": (
        "Decimal(int(field[15:] + field[1:15].strip())) / 10_000",
        "int(field[1:15]) * 0.0001",
    ),
    "issue-codes": ("frame[28:40].decode().strip()", "frame[35:39].decode()"),
    "two-exchanges": ("EXCHANGES[frame[21:22]]", '"XTKS"'),
    "blank-fields": ("if field.isspace():\n        return None", "if field.isspace():\n        return 0"),
    "packed-datagrams": ("datagram[:length], datagram[length:]", 'datagram[:length], b""'),
    "other-traffic": ("in frames_of(datagram):", "in (f for f in frames_of(datagram) if f[41:43] != b'ZZ'):"),
    "updates": ("elif kind in TAGS and", 'elif kind in TAGS and frame[18:21] == b"400" and'),
    "line-down": ("(1, 2, 3), (10, 20)", "(1, 2, 3), (10,)"),
    "line-losses": (
        "        self.highest = max(",
        "        if place < self.highest: return None\n        self.highest = max(",
    ),
    "stale-copy": (
        "return None\n        self.frames",
        "return epoch, self.highest[1] + 1\n        self.frames",
    ),
    "reordering": ("facts[kind].place < place", "facts[kind].place != place"),
    "damaged-copy": (
        "if len(frame) == length and (frame[0], frame[40], frame[-1]) == (0x11, 0x12, 0x11):",
        "if True:",
    ),
    "gap-in-batch": ("facts and priced and whole", "facts and whole"),
    "lost-update": ("restarted or gap or", "restarted or"),
    "restart": ("            epoch += 1", "            return None"),
    "restart-hides-loss": ("restarted or gap or", "gap or"),
    "join-before-batches": ("range(place[1], highest)", "range(1, highest)"),
    "join-between-batches": ('b"II" in facts and priced', "priced"),
    "evening": ("self.days[tag[day].decode()]", "self.days[min([tag[day].decode(), *self.days])]"),
    "day-roll": ("facts[kind].place < place", 'frame[18:21] == b"401"'),
    "test-traffic": (" and not group.testing", ""),
    "silence": ("gap or silent or", "gap or"),
    "lines-disagree": ("if self.frames[place] != frame:", "if False:"),
    "impossible-limits": (" and lower <= base <= upper", ""),
}


def failure(name, handler, folder):
    return grade(CASES[name], handler, seconds=PATIENCE, folder=folder).failure


@pytest.mark.parametrize(
    "handler", [CAREFUL, [sys.executable, HANDLERS / "core.py"]], ids=["careful", "core"]
)
def test_a_sound_handler_passes_every_case(handler, tmp_path):
    done = run(tmp_path, "--json", handler=handler)
    assert {name: one["failure"] for name, one in results(done).items()} == dict.fromkeys(CASES)
    assert done.returncode == 0
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("name", CASES)
def test_one_small_bug_fails_the_case(name, tmp_path):
    handler = careful_with(*BUGS[name])
    found = failure(name, handler, tmp_path)
    assert found
    assert found.differences, f"the bug must give a wrong answer, but {found.reason}: {found.log}"
    if name != "plain-morning":
        assert not failure("plain-morning", handler, tmp_path), "the bug must take this case to find"


@pytest.mark.parametrize("name", CASES)
def test_trusting_nothing_fails_the_case(name):
    checkpoints = [step.checkpoint for step in CASES[name].play().steps if step.checkpoint]
    assert any(row.trusted for checkpoint in checkpoints for row in checkpoint.expected.values())


def test_a_handler_that_doubts_everything_on_any_doubt_passes(tmp_path):
    wary = careful_with(
        "for fact in facts.values())",
        "for facts in self.days[day.replace('-', '')].values() for fact in facts.values())",
    )
    for name in ("gap-in-batch", "lost-update", "restart", "lines-disagree", "silence"):
        assert not failure(name, wary, tmp_path)


def test_the_command_lists_the_cases(capsys):
    with pytest.raises(SystemExit):
        main(["grade", "--list"])
    listed = re.findall(r"^(\S+) +(.*)$", capsys.readouterr().out, re.M)
    assert listed == [(case.name, case.story) for case in CASES.values()]
