"""What the commands refuse before they send, and what the bridge passes over."""

import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from threading import Event

import pytest

from flex_schemas.errors import FlexError
from flex_schemas.jst import JST
from flex_schemas.markers import OperatorInput, encode_marker
from flex_streams.bridge._receiving.inbox import follow_operators
from flex_streams.kafka import Publisher, Topic, ensure_topics
from flexbus.cli import main
from flexbus.cli._ack import _end

NOW = datetime(2020, 10, 1, 17, 50, tzinfo=JST)
WHO = ["--by", "sato", "--reason", "why"]


def error_of(capsys, *arguments):
    with pytest.raises(SystemExit) as ended:
        main(list(arguments))
    assert ended.value.code == 2
    return capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "give a FILE and its --day"),
        (["a.csv"], "give a FILE and its --day"),
        (["--withdraw", "a", "--dry-run"], "--withdraw with no FILE"),
        (["a.csv", "--day", "tomorrow"], "'tomorrow' is not a day"),
        (["absent.csv", "--day", "2020-10-02"], "cannot read absent.csv"),
    ],
)
def test_a_load_that_makes_no_sense(capsys, arguments, cause):
    assert cause in error_of(capsys, "load-prices", *arguments, *WHO)


@pytest.mark.kafka
def test_an_input_needs_a_name_a_reason_and_a_running_feed(capsys, kafka_settings):
    ensure_topics(kafka_settings)
    where = ["--bootstrap-servers", kafka_settings.bootstrap_servers, "--prefix", kafka_settings.prefix]
    ack = ["ack", "x", "--feed", "prod", *where, *WHO]
    assert "--by takes 1 to 64 characters, not 0" in error_of(capsys, *ack, "--by", " ")
    assert "--reason takes 1 to 300 characters, not 301" in error_of(capsys, *ack, "--reason", "x" * 301)
    assert "needs a feed whose bridge and agents run" in error_of(capsys, *ack)


@pytest.mark.parametrize(
    ("text", "end"),
    [
        ("30m", "10-01 18:20"),
        ("18:00", "10-01 18:00"),
        ("7:30", "10-02 07:30"),
        ("2020-10-05", "10-05 00:00"),
    ],
)
def test_until(text, end):
    assert f"{_end(text, NOW):%m-%d %H:%M}" == end


@pytest.mark.parametrize("text", ["0", "2020-10-01T07:30", "9999-01-01", "soon"])
def test_an_until_that_is_past_far_or_no_time(text):
    with pytest.raises(FlexError, match="--until"):
        _end(text, NOW)


@pytest.mark.kafka
def test_a_new_writer_takes_only_its_feeds_inputs_that_have_not_lapsed(kafka_settings):
    def given(name, seconds):
        return OperatorInput(name, "withdraw", "sato", "why", lapses_ns=time.time_ns() + seconds * 10**9)

    ensure_topics(kafka_settings)
    with Publisher(kafka_settings) as publisher:
        publisher.produce(Topic.OPERATOR, "prod", encode_marker(given("lapsed", -1)))
        publisher.produce(Topic.OPERATOR, "prod", b"no input")
        publisher.produce(Topic.OPERATOR, "other", encode_marker(given("other", 600)))
        publisher.produce(Topic.OPERATOR, "prod", encode_marker(given("due", 600)))
    taken, stopping = [], Event()

    def submit(markers):
        taken.extend(markers)
        stopping.set()

    with ThreadPoolExecutor(1) as pool:
        pool.submit(follow_operators, kafka_settings, lambda: "prod", submit, stopping)
        stopping.wait(60)
        stopping.set()
    assert [one.id for one in taken] == ["due"]
