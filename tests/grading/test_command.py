"""What `flexbus grade` reports, and how it deals with handlers that misbehave."""

import re
import signal
import subprocess
from xml.etree import ElementTree

import psutil
import pytest

from flex_schemas.capture import Capture
from flex_streams.check import check
from flex_streams.sequencer import capture_entries
from flex_streams.settings import FeedProfile
from flexbus._grading import report
from flexbus._grading.cases import CASES
from flexbus._grading.run import grade
from flexbus.cli import main
from tests.grading.support import CAREFUL, HANDLERS, NAIVE, PATIENCE, careful_with, command, results, run
from tests.support.kafka import wait_for

READY = """echo '{"step": 0}'"""


def shell(script):
    return ["/bin/sh", "-c", script]


def graded(handler, folder, seconds=PATIENCE):
    return grade(CASES["plain-morning"], handler, seconds=seconds, folder=folder)


def alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.fixture(scope="module")
def naive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("naive")
    return folder, run(folder, "--json", "--junit", "out/grade.xml", handler=NAIVE)


def test_naive_fails_in_every_topic_but_passes_a_plain_morning(naive):
    _, done = naive
    assert done.returncode == 1
    assert results(done)["plain-morning"]["passed"]
    failed = {one["topic"] for one in results(done).values() if not one["passed"]}
    assert failed == {case.topic for case in CASES.values()}


def test_a_failure_says_what_was_sent_expected_and_given(naive):
    folder, done = naive
    failure = results(done)["lost-update"]["failure"]
    [wrong] = failure["differences"]
    assert wrong["issue"] == "XTKS/7203"
    assert re.fullmatch(
        r"07:40:03.\d+ A\+B 2:\d+ BP for XTKS 2025-06-03: base_price 2850, .*", wrong["sent"][-1]
    )
    assert wrong["expected"] == "base_price 2900, upper_limit 3400, lower_limit 2400, or no trust"
    assert wrong["came"] == "base_price 2850, upper_limit 3350, lower_limit 2350, trusted"

    findings = check(capture_entries(Capture(folder / failure["pcap"]), FeedProfile()), FeedProfile())
    assert [anomaly.kind for anomaly in findings.raised] == ["sequence_gap"]


def test_an_issue_that_should_be_gone_is_shown_as_it_was_last_sent(naive):
    [wrong] = results(naive[1])["day-roll"]["failure"]["differences"]
    assert (wrong["issue"], wrong["came"]) == ("XTKS/1301", "trusted")
    assert "BP for XTKS 2025-06-03" in wrong["sent"][-1]


def test_junit_agrees_with_json(naive):
    folder, done = naive
    suite = ElementTree.parse(folder / "out/grade.xml").getroot()
    passed = {test.get("name"): test.find("failure") is None for test in suite}
    assert passed == {name: one["passed"] for name, one in results(done).items()}
    assert (suite.get("tests"), suite.get("failures")) == (
        str(len(CASES)),
        str([*passed.values()].count(False)),
    )
    assert "pcap: failed-cases/silence.pcap" in suite.find("*[@name='silence']/failure").text


def test_the_manual_shows_a_real_failure(tmp_path):
    done = run(tmp_path, "--case", "lost-update", handler=NAIVE)
    assert done.returncode == 1
    assert done.stdout in (HANDLERS.parents[1] / "docs" / "grading.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("bug", "expected", "came"),
    [
        (("return rows", "return rows + rows[:1]"), "one line", "2 lines"),
        (("return rows", "return rows[1:]"), "trusted, since", "no line for it"),
        (
            ("return rows", "return [rows[0] | {'trusted': False}, *rows[1:]]"),
            "trusted, since",
            "not trusted",
        ),
        (("return rows", "return [*rows, rows[0] | {'code': '9999'}]"), "no trust, since", "trusted"),
        (
            ("return rows", "return [rows[0] | {'base_price': '1e999999999'}, *rows[1:]]"),
            "base_price",
            "E+999",
        ),
    ],
)
def test_a_wrong_report(bug, expected, came, tmp_path):
    [wrong] = graded(careful_with(*bug), tmp_path).failure.differences
    assert wrong.expected.startswith(expected)
    assert came in wrong.came


@pytest.mark.parametrize(
    "printing",
    [
        "print(json.dumps(row, default=float))",
        "print(json.dumps(row, default='{:.4f}'.format))",
        r"os.write(1, b'\xef\xbb\xbf%s\r\n\r\n' % json.dumps(row, default=str, ensure_ascii=False).encode())",
        "print(json.dumps(row | {'mine': [1]}, default=str)); os.write(2, bytes(300_000))",
    ],
)
def test_other_spellings_of_a_right_report(printing, tmp_path):
    assert not graded(careful_with("print(json.dumps(row, default=str))", printing), tmp_path).failure


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        ("echo oops >&2; exit 3", "exited with status 3 without answering step 1"),
        ("sleep 600 & exit 0", "exited with status 0"),
        ("kill -9 $$", "killed by signal 9"),
        ("yes ''", "more than 1 MiB"),
        ("cat /dev/zero", "more than 1 MiB"),
        ("""yes '{"exchange": "XTKS", "code": "7203", "trusted": false}'""", "more than 1 MiB"),
        ("yes starting", "printed `starting`, which is neither"),
        ("""echo '{"step": 2}'""", "answered step 2 when step 1 was due"),
        ("""echo '{"exchange": "XTKS", "code": 7203, "trusted": true}'""", "$.code"),
        ("""echo '{"exchange": "XTKS", "code": "7203"}'""", "trusted"),
        ("""echo '{"exchange": "", "code": "", "trusted": true, "base_price": "sNaN"}'""", "not a finite"),
        (r"""printf '{"exchange": "\377", "code": "", "trusted": true}\n'""", "neither"),
        ("""printf '{"a":'; yes [ | head -n 200000 | tr -d '\n'; echo""", "neither"),
    ],
)
def test_a_handler_that_dies_floods_or_babbles_fails(script, reason, tmp_path):
    failure = graded(shell(f"{READY}; {script}"), tmp_path).failure
    assert reason in failure.reason
    assert failure.log == ("oops" if "oops" in script else "")
    assert failure.pcap.exists()


@pytest.mark.parametrize("script", ["exec sleep 600", "exec sleep 600 >&- 2>&-", "exec yes >&2"])
def test_a_handler_that_hangs_fails(script, tmp_path):
    failure = graded(shell(f"{READY}; {script}"), tmp_path, seconds=0.3).failure
    assert "used up its 0.3 s" in failure.reason
    assert len(failure.log) <= 2000


def test_what_a_handler_prints_stays_text(tmp_path):
    result = graded(shell(rf"{READY}; printf '\033[2J\000' >&2; printf '\033]0;</failure>\007\n'"), tmp_path)
    assert r"\x1b]0;</failure>\x07" in report.as_text(result)
    assert all(line.isprintable() for line in report.as_text(result).split("\n"))
    assert r"\x1b]0;</failure>" in ElementTree.fromstring(report.as_junit([result])).find("*/failure").text


#: Leaves a child and a daemon, all deaf to SIGTERM, and goes on once the three have written their ids.
STUBBORN = (
    "trap '' TERM; echo $$ >> pids; sleep 600 & echo $! >> pids; "
    "setsid -f sh -c 'echo $$ >> pids; echo; exec sleep 600' | head -n 1; "
)


def test_no_process_is_left_and_the_next_case_runs(tmp_path):
    cases = ("--case", "silence", "--case", "updates")
    done = run(tmp_path, "--json", *cases, handler=shell(f"{STUBBORN}{READY}; echo nonsense; wait"))
    assert (done.returncode, list(results(done))) == (1, ["silence", "updates"])
    assert [alive(int(pid)) for pid in (tmp_path / "pids").read_text().split()] == [False] * 6


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_no_process_outlives_the_grader(how, tmp_path):
    # Nothing can stop a daemon on behalf of a process that was killed outright.
    start = STUBBORN if how == signal.SIGTERM else "echo $$ >> pids; "
    subprocess.run(["mkfifo", tmp_path / "started"], check=True)
    handler = shell(f"{start}echo > started; exec sleep 600")
    with subprocess.Popen(command(handler=handler), cwd=tmp_path) as grader:
        (tmp_path / "started").read_text()
        pids = [int(pid) for pid in (tmp_path / "pids").read_text().split()]
        assert all(map(alive, pids))
        grader.send_signal(how)
    wait_for(lambda: not any(map(alive, pids)), "end of the handler")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "give the handler's command"),
        (["--case", "silense", "--", *CAREFUL], "did you mean silence?"),
        (["--timeout", "nan", "--", *CAREFUL], "--timeout"),
        (["--junit", ".", "--", *CAREFUL], "Is a directory"),
        (["--pcaps", __file__, "--", *CAREFUL], "is not a folder"),
    ],
)
def test_a_mistake_in_the_options_exits_2(arguments, words, capsys):
    with pytest.raises(SystemExit) as ended:
        main(["grade", *arguments])
    assert ended.value.code == 2
    assert words in capsys.readouterr().err


@pytest.mark.parametrize(
    ("handler", "words"),
    [
        (["./missing"], "cannot run ./missing: No such file"),
        (shell("echo no licence >&2; exit 1"), 'status 1 without printing {"step": 0}\n  no licence'),
    ],
)
def test_a_handler_that_cannot_be_run_exits_2(handler, words, tmp_path):
    done = run(tmp_path, handler=handler)
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr
