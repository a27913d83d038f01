"""The record of `flex.events`."""

from datetime import datetime
from typing import Annotated

from flex_schemas.markers import Source
from flex_schemas.records._base import Record, doc
from flex_schemas.records._bodies import Body, Subject
from flex_schemas.records._vocabulary import Mode, Protocol

FeedName = Annotated[str, doc("The feed's name.")]
SourceField = Annotated[Source, doc("Whether the feed is live, simulated or from a capture.")]
ModeField = Annotated[Mode, doc("The exchange's real or test flag, from the latest control message.")]
GroupNumber = Annotated[int | None, doc("The multicast group's number.")]
ProtocolField = Annotated[Protocol | None, doc("The group's framing; each numbers its groups apart.")]

_MBO_PREFIX = "mbo-"


def group_label(protocol: Protocol, number: int) -> str:
    """A group's name in keys, ids and messages: `001`, or `mbo-017`."""
    return f"{_MBO_PREFIX if protocol is Protocol.MBO else ''}{number:03d}"


def parse_group_label(label: str) -> tuple[Protocol, int]:
    """The reverse of `group_label`."""
    protocol = Protocol.MBO if label.startswith(_MBO_PREFIX) else Protocol.TEXT
    return protocol, int(label.removeprefix(_MBO_PREFIX))


class Event(Record, frozen=True):
    """One decoded message, gap or malformed frame. Delivery is at least once: drop repeats by id."""

    id: Annotated[str, doc("Feed, JST day, group, epoch and sequence. Equal in every repeat.")]
    feed: FeedName
    source: SourceField
    mode: ModeField
    protocol: ProtocolField
    group: GroupNumber
    epoch: Annotated[int, doc("How often the group's sequence has restarted that day.")]
    sequence: Annotated[int | None, doc("Sequence number. In a group the highest epoch and sequence wins.")]
    late: Annotated[bool, doc("It came after its gap was declared.")]
    line: Annotated[str | None, doc("The address and port on which it came first.")]
    received_at: Annotated[datetime, doc("Feed time of its arrival.")]
    message_type: Annotated[int | None, doc("The frame's type: 400 scheduled, 401 unscheduled, 9xx control.")]
    body: Annotated[Body, doc("What it says.")]

    @property
    def key(self) -> str:
        """Its Kafka key: `prod/XTKS/7203`, `prod/001`, or the feed alone where no group is known."""
        if isinstance(self.body, Subject):
            return f"{self.feed}/{self.body.exchange}/{self.body.code}"
        if self.protocol is None or self.group is None:
            return self.feed
        return f"{self.feed}/{group_label(self.protocol, self.group)}"
