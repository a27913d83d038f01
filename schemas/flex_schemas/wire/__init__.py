"""FLEX on the wire: text frames and their tags. `layouts` declares them, `mbo` reads the order feed."""

from flex_schemas.records import BasePrice, Control, IssueInformation, MulticastGroup, Protocol, group_label
from flex_schemas.wire._codec import FOREIGN_TYPES, LayoutChoice, Message, decode, decode_body, encode
from flex_schemas.wire._frame import Header, MalformedFrame, build_frame, peek_header, split_frames
from flex_schemas.wire._sniff import KEEP_ALIVE, Sniffed, sniff
from flex_schemas.wire.layouts import CONTROL_TYPES, SCHEDULED, UNSCHEDULED, LayoutName

__all__ = [
    "CONTROL_TYPES",
    "FOREIGN_TYPES",
    "KEEP_ALIVE",
    "SCHEDULED",
    "UNSCHEDULED",
    "BasePrice",
    "Control",
    "Header",
    "IssueInformation",
    "LayoutChoice",
    "LayoutName",
    "MalformedFrame",
    "Message",
    "MulticastGroup",
    "Protocol",
    "Sniffed",
    "build_frame",
    "decode",
    "decode_body",
    "encode",
    "group_label",
    "peek_header",
    "sniff",
    "split_frames",
]
