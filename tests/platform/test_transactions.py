"""Readers, on topics that hold commit markers, aborted records and open transactions."""

from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import pytest

from flex_schemas.records import Completeness
from flex_streams.kafka import KafkaUnreachable, Topic, TopicReader, _reader, admin, ensure_topics
from flex_streams.kafka._errors import Fenced, TopicReplaced
from flex_streams.status._follower import Follower
from flexbus import Client
from tests.platform.samples import AT, feed_status, issue
from tests.support.kafka import wait_for
from tests.support.transactions import abort, commit, leave_open, writer

pytestmark = pytest.mark.kafka


@pytest.fixture
def settings(kafka_settings):
    return kafka_settings.model_copy(update={"partitions": 1})


def revisions(received):
    return [one.record.revision for one in received]


def test_a_reader_passes_markers_and_aborted_records(settings):
    publisher = writer(settings)
    abort(publisher, Topic.ISSUES, issue(revision=1))
    with TopicReader(settings, Topic.ISSUES, key=issue().key) as reader:
        assert (list(reader.to_end()), reader.latest()) == ([], None)
    commit(publisher, Topic.ISSUES, issue(revision=2), issue(revision=3))
    abort(publisher, Topic.ISSUES, *(issue(revision=4 + n) for n in range(40)))
    with TopicReader(settings, Topic.ISSUES, key=issue().key) as reader:
        assert revisions(reader.to_end()) == [2, 3]
        assert reader.latest().record.revision == 3
        commit(publisher, Topic.ISSUES, issue(revision=50))
        assert revisions(reader.follow(idle_seconds=0)) == [50]
        wait_for(lambda: reader.poll() or reader.positions == {0: 48}, "end")


def test_an_open_transaction_is_waited_out_and_its_writer_is_fenced(settings, monkeypatch):
    frozen = writer(settings, "frozen")
    leave_open(frozen, Topic.ISSUES, issue(revision=1))
    commit(writer(settings, "other"), Topic.ISSUES, issue(revision=2))
    with (
        TopicReader(settings.model_copy(update={"timeout_seconds": 1}), Topic.ISSUES) as reader,
        TopicReader(settings, Topic.ISSUES, from_start=False) as from_now,
        ThreadPoolExecutor() as threads,
    ):
        with monkeypatch.context() as patch:
            patch.setattr(_reader, "_OPEN_TRANSACTION_SECONDS", 0)
            with pytest.raises(KafkaUnreachable, match="a transaction that stays open"):
                list(reader.to_end())
        waiting = threads.submit(revisions, from_now.to_end({0: 2}))
        writer(settings, "frozen")
        assert waiting.result() == revisions(reader.to_end()) == [2]
    with pytest.raises(Fenced, match="another writer has taken over"):
        frozen.commit()


def test_a_client_and_the_page_start_beside_an_open_transaction(settings):
    publisher = writer(settings)
    commit(publisher, Topic.ISSUES, issue())
    commit(publisher, Topic.FEEDS, feed_status(offsets=publisher.end_offsets(Topic.ISSUES), ended=True))
    abort(publisher, Topic.ISSUES, issue(revision=99, base_price=Decimal(1)))
    leave_open(publisher, Topic.FEEDS, feed_status(Completeness.DAMAGED, revision=99))
    follower = Follower(settings, days=1, stale_seconds=1e9, default=None)
    follower.start()
    try:
        with Client(kafka=settings, stale_seconds=1e9) as client:
            assert client.verdict().complete
            assert client.issues() == [issue()]
        wait_for(
            lambda: Topic.FEEDS in follower.board.unread and follower.board.feeds(AT), "status on the page"
        )
        publisher.abort()
        wait_for(lambda: follower.unready is None, "whole page")
    finally:
        follower.stop()


def test_a_reader_notices_that_its_topic_was_made_again(settings):
    ensure_topics(settings)
    client = admin(settings)
    with TopicReader(settings, Topic.ISSUES) as reader:
        client.delete_topics([reader.name])[reader.name].result()
        wait_for(lambda: reader.name not in client.list_topics().topics, "deletion")
        ensure_topics(settings)
        with pytest.raises(TopicReplaced):
            wait_for(reader.poll, "error")
