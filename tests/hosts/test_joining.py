"""Who leads, and who may join, in process."""

import pytest

from flex_streams.bridge import Bridge, BridgeError
from flex_streams.bridge._hosts.admission import Admission
from flex_streams.bridge._hosts.batch import Batch, Sender, terms_of
from flex_streams.bridge._hosts.election import Election
from flex_streams.bridge._publishing.claim import claim_after
from flex_streams.settings import SettingsError, load_settings
from tests.bridge.rig import PRODUCTION, SECOND

NOW = 1000 * SECOND


def first_due(election, connected_since=0, hosts="abc"):
    return next((n / 10 for n in range(200) if election.is_due(n / 10, connected_since, hosts)), None)


@pytest.mark.parametrize(
    ("host", "leader", "due"),
    [("b", "a", 2.5), ("c", "a", 3.5), ("a", "b", 2.5), ("a", "", 5), ("a", None, 0), ("b", None, 1)],
)
def test_hosts_wait_for_a_silent_writer_and_then_for_each_other(host, leader, due):
    claim = None if leader is None else claim_after(None, "elsewhere", leader)
    assert first_due(Election(host, "here", claim, 0)) == due


def test_nobody_waits_for_a_leader_that_has_stopped_or_whose_directory_it_holds():
    election = Election("b", "here", claim_after(None, "elsewhere", "a"), 0)
    election.see_claim(None, 0)
    assert first_due(election) == first_due(Election("b", "here", claim_after(None, "here", "b"), 0)) == 0


def test_silence_counts_from_the_last_write_and_only_while_kafka_answers():
    election = Election("b", "here", claim_after(None, "elsewhere", "a"), 0)
    assert (first_due(election, None), first_due(election, 10)) == (None, 12.5)
    election.see_writing(4)
    assert first_due(election) == 6.5


def sender(host, text="", started=0, home=0, **flags):
    return Sender(host, home, started, terms_of(load_settings(text=text, **flags)))


def hear(admission, *senders, sent_ns=NOW, times=2):
    for one in senders * times:
        admission.see(Batch(one, sent_ns), NOW, written_after_ns=NOW)


@pytest.mark.parametrize(
    ("ours", "theirs", "sent_ns", "reason"),
    [
        (sender("b", gap_wait_seconds=2), [sender("a")], NOW, "from those of a in rules.gap_wait_seconds"),
        (sender("b", clock="feed"), [sender("a")], NOW, "from those of a in clock"),
        (sender("b", allow_replay=True), [sender("a")], NOW, "from those of a in allow_replay"),
        (sender("b"), [sender("a", PRODUCTION)], NOW, "a is a production host, and this is a test host"),
        (sender("b"), [sender("b", home=1)], NOW, "another running bridge has that name"),
        (sender("b"), [sender("a")], NOW - 60 * SECOND, "its clock is 60 s ahead of that of a"),
        (sender("b"), [sender("a")], NOW + 60 * SECOND, "its clock is 60 s behind that of a"),
        (sender("e"), [sender(name) for name in "abcd"], NOW, "it has 4 hosts already"),
    ],
)
def test_a_newcomer_is_refused_with_the_reason_but_not_for_the_dead(ours, theirs, sent_ns, reason):
    admission = Admission("f", ours, 10)
    for one in theirs * 3:
        admission.see(Batch(one, sent_ns), NOW, written_after_ns=None)
    assert admission.has_doubts(NOW)
    with pytest.raises(BridgeError, match=f"the host {ours.host} cannot join the feed f: .*{reason}"):
        hear(admission, *theirs, sent_ns=sent_ns)


def test_a_host_that_was_long_in_catching_up_is_not_taken_to_have_a_wrong_clock():
    admission, began = Admission("f", sender("b"), 10), NOW - 60 * SECOND
    for seconds in range(61):
        admission.see(Batch(sender("a"), began + seconds * SECOND), NOW, written_after_ns=began)
    assert not admission.has_doubts(NOW)


def test_addresses_may_differ():
    lines = 'lines = ["239.1.1.1:5"]\nsources = ["10.0.0.1"]'
    admission = Admission("f", sender("b", PRODUCTION + lines, interface="10.0.0.2", port=5), 10)
    hear(admission, sender("a", PRODUCTION))
    assert not admission.has_doubts(NOW)


def test_of_two_that_began_together_and_differ_only_the_later_stops():
    first, second = sender("a", started=1), sender("b", started=2, strict=True)
    earlier, later = Admission("f", first, 10), Admission("f", second, 10)
    earlier.admitted = later.admitted = True
    hear(earlier, second)
    with pytest.raises(BridgeError, match=r"rules\.strict"):
        hear(later, first)


def test_a_test_hosts_batch_is_never_merged_into_production():
    admission = Admission("f", sender("a", PRODUCTION), 10)
    assert [admission.is_kin(Batch(sender("b", text), NOW)) for text in ("", PRODUCTION)] == [False, True]


def test_a_host_needs_a_plain_name_a_feed_and_a_state_directory(tmp_path):
    with pytest.raises(SettingsError, match="--host: must be ASCII letters"):
        load_settings(host="a/b")
    for flags in ({"feed": "f"}, {"state_dir": tmp_path}):
        with pytest.raises(BridgeError, match="--host needs --feed"):
            Bridge(load_settings(host="a", **flags))
