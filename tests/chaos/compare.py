"""Holds Kafka's topics against what `flexbus check` makes of a recording."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise

from msgspec import Struct
from msgspec.structs import asdict, replace

from flex_schemas import jst, wire
from flex_schemas.capture import Capture
from flex_schemas.markers import MARKER_PREFIX
from flex_schemas.records import Quality, Source
from flex_streams.bridge._disk.day_files import compressed, days_in
from flex_streams.bridge._hosts.batch import shared
from flex_streams.check import check
from flex_streams.kafka import Serde, Topic, TopicReader
from flex_streams.kafka._marks import format_of
from flex_streams.sequencer import Sequencer, capture_entries, events_of


@dataclass
class Comparison:
    #: For each subject, how many distinct records were expected and how many more were harmless repeats.
    sizes: dict = field(default_factory=dict)
    differences: dict = field(default_factory=lambda: defaultdict(list))
    days: int = 0
    #: How many statuses were seen that compaction has since taken.
    compacted: int = 0
    kinds: set = field(default_factory=set)

    def hold(self, subject, expected, published):
        """`published` are pairs of an identity and a record. Every copy must be the expected one."""
        seen = set()
        for identity, record in published:
            seen.add(identity)
            if record != expected.get(identity):
                self.differences[subject].append(f"{identity} {_unlike(record, expected.get(identity))}")
        for identity in sorted(expected.keys() - seen):
            self.differences[subject].append(f"{identity} is missing")
        self.sizes[subject] = (len(expected), len(published) - len(seen))

    def hold_witness(self, witness):
        """Also that nothing but events came twice, which only fenced writers promise."""
        self.sizes["ok prices of new clients"] = (witness.prices, 0)
        if witness.wrong:
            self.differences["ok prices of new clients"] = witness.wrong
        for subject in ("journal entries", "issue changes", "anomaly revisions"):
            if repeats := self.sizes[subject][1]:
                self.differences[f"repeated {subject}"].append(f"{repeats} came again")

    def complaints(self):
        return [
            f"{subject}, {len(found)} in all: {one}"
            for subject, found in self.differences.items()
            for one in found[:3]
        ]


def _unlike(record, expected):
    if not isinstance(record, Struct) or type(record) is not type(expected):
        return f"is {record}, not {expected}"
    ours, theirs = asdict(record), asdict(expected)
    return "; ".join(f"has {key} {ours[key]}, not {theirs[key]}" for key in ours if ours[key] != theirs[key])


def _read(settings, topic):
    with TopicReader(settings.kafka, topic) as reader:
        received = list(reader.to_end())
        assert not reader.undecodable
    return received


def _recorded_messages(paths):
    """Found by the codec alone, so that a sequencer that lost messages could not vouch for itself."""
    messages = set()
    for datagram in Capture(paths).datagrams():
        with suppress(wire.MalformedFrame):
            message = wire.decode(datagram.payload)
            if message.body is not None and message.sequence:
                messages.add((jst.day_of(datagram.time_ns), message.group, message.sequence))
    return messages


def _files(*recordings):
    return [path if path.exists() else compressed(path) for one in recordings for path in days_in(one)]


def _ok_values(issues):
    return {
        one.key: (one.name, one.trading_unit, one.base_price, one.lower_limit, one.upper_limit)
        for one in issues
        if one and one.quality is Quality.OK
    }


def hold_own_recordings(result, settings, recordings):
    """What the hosts heard, put together by `check` and not by their merger, must give the same issues.

    Only those that both call `ok` are compared, as a wiped disk may have held what never reached Kafka.
    """
    datagrams = Capture(_files(*recordings)).datagrams()
    settings, issues = shared(settings), {}
    entries = Sequencer(settings).push(one for one in datagrams if not one.payload.startswith(MARKER_PREFIX))
    check(
        [entries],
        settings,
        observe=lambda _, out: issues.update((one.key, one) for one in out.issues),
        feed=settings.feed,
        issues=True,
    )
    ours = _ok_values({one.key: one.record for one in _read(settings, Topic.ISSUES)}.values())
    theirs = {key: values for key, values in _ok_values(issues.values()).items() if key in ours}
    result.hold("ok issues of the hosts' own recordings", theirs, [(key, ours[key]) for key in theirs])


def compare(settings, recording, heard=(), statuses=()):
    """`heard` are the hosts' own recordings, if that one is merged. `statuses` were read as they came."""
    paths = _files(recording)
    result = Comparison(days=len(paths))
    entries, issues, expired, changes, anomalies = [], {}, set(), {}, {}

    def observe(run, outputs):
        entries.extend(run)
        issues.update((issue.key, issue) for issue in outputs.issues)
        expired.difference_update(issue.key for issue in outputs.issues)
        expired.update(outputs.tombstones)
        changes.update((change.id, change) for change in outputs.changes)
        for anomaly in outputs.anomalies:
            if anomalies.setdefault((anomaly.id, anomaly.revision), anomaly) != anomaly:
                result.differences["the rules themselves"].append(f"two anomalies have the id {anomaly.id}")

    runs = capture_entries(Capture(paths), settings)
    feed, source = settings.feed, Source.SIMULATED
    findings = check(runs, settings, feed=feed, source=source, observe=observe, issues=True)
    result.kinds = {anomaly.kind for anomaly in anomalies.values()}

    def records(topic):
        return [one.record for one in _read(settings, topic)]

    events = records(Topic.EVENTS)
    expected_events = {event.id: event for event in events_of(entries, feed, source, settings)}
    result.hold("events", expected_events, [(event.id, event) for event in events])
    recorded = _recorded_messages([path for one in (recording, *heard) for path in one.glob("*.pcap*")])
    numbers = {(jst.day_of(jst.to_ns(one.received_at)), one.group, one.sequence) for one in events}
    result.hold("recorded messages", dict.fromkeys(recorded), [(one, None) for one in numbers & recorded])
    journal = [(entry.position, entry) for record in records(Topic.JOURNAL) for entry in record.entries]
    result.hold("journal entries", {entry.position: entry for entry in entries}, journal)
    result.hold("issue changes", changes, [(one.id, one) for one in records(Topic.ISSUE_CHANGES)])
    revisions = [((one.id, one.revision), one) for one in records(Topic.ANOMALIES)]
    result.hold("anomaly revisions", anomalies, revisions)
    serde = Serde(settings.kafka, ask_format=lambda: format_of(settings.kafka))
    issues = {key: serde.decode(Topic.ISSUES, serde.encode(Topic.ISSUES, one)) for key, one in issues.items()}
    _hold_issues(result, issues, expired, _read(settings, Topic.ISSUES))
    kept = records(Topic.FEEDS)
    result.compacted = len({one.revision for one in statuses} - {one.revision for one in kept})
    _hold_statuses(result, findings.status, kept[-1], statuses or kept)
    return result


def _hold_issues(result, issues, expired, received):
    """Which revisions are sent depends on how records fall into batches. The highest and the last do not."""
    highest = defaultdict(int)
    current = [one for one in received if one.record and one.key not in expired]
    for one in current:
        highest[one.key] = max(highest[one.key], one.record.revision)
    tops = [(one.key, one.record) for one in current if one.record.revision == highest[one.key]]
    result.hold(
        "issues at their highest revision", {key: issues[key] for key in issues.keys() - expired}, tops
    )
    kept = {key: None if key in expired else issue for key, issue in issues.items()}
    result.hold(
        "issues as compaction leaves them", kept, list({one.key: one.record for one in received}.items())
    )


def _hold_statuses(result, expected, last, statuses):
    last = replace(last, revision=expected.revision, published_at=None, issue_offsets=())
    result.hold("final status", {"the last": expected}, [("the last", last)])
    for before, after in pairwise(statuses):
        if after.position < before.position or after.revision <= before.revision:
            result.differences["order of statuses"].append(
                f"{after.revision} at {after.position} follows {before.revision} at {before.position}"
            )
