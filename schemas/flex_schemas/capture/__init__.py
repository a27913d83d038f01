"""Capture files: any form that people have in, nanosecond pcap out."""

from flex_schemas.capture._capture import Capture
from flex_schemas.capture._datagram import Block, Datagram, join_destination, split_destination
from flex_schemas.capture._limits import CaptureError
from flex_schemas.capture._stats import CaptureStats
from flex_schemas.capture._writer import PcapWriter, write_pcap

__all__ = [
    "Block",
    "Capture",
    "CaptureError",
    "CaptureStats",
    "Datagram",
    "PcapWriter",
    "join_destination",
    "split_destination",
    "write_pcap",
]
