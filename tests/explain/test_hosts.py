"""Which files are one host's."""

import pytest

from flex_schemas.addresses import CLOCK_ADDRESS
from flex_schemas.capture import Datagram
from flex_schemas.markers import Clock, Overflow, Source, encode_marker
from tests.explain.test_lines import lose, short_day

NETWORKS = ("239.255.10.", "239.255.20.")


def marker(time_ns, what):
    return Datagram(time_ns, CLOCK_ADDRESS, 51000, encode_marker(what))


def recorded(datagrams):
    return sorted([*datagrams, *(marker(one.time_ns, Clock(one.time_ns, Source.LIVE)) for one in datagrams)])


def by_line(datagrams):
    return [[one for one in datagrams if not one.address.startswith(other)] for other in NETWORKS]


def with_chatter(datagrams):
    """Each card also hears the same multicast that is not FLEX, at its own times."""
    return [
        [*part, *(Datagram(one.time_ns + 7000, "224.0.1.129", 319, b"the time") for one in part)]
        for part in by_line(datagrams)
    ]


def rotated(datagrams, overlap):
    middle = len(datagrams) * 3 // 4
    return [datagrams[: middle + overlap], datagrams[middle:]]


def in_microseconds(datagrams):
    return [one._replace(time_ns=one.time_ns // 1000 * 1000) for one in datagrams]


SPLITS = {
    "rotated": lambda day: rotated(day, 0),
    "rotated, overlapping by minutes": lambda day: rotated(day, 15),
    "a part that is given again": lambda day: [day, in_microseconds(day[len(day) // 2 :])],
    "by line": by_line,
    "by line, with other traffic": with_chatter,
    "by line and rotated": lambda day: [file for part in by_line(day) for file in rotated(part, 6)],
}


@pytest.mark.parametrize("form", [sorted, recorded])
@pytest.mark.parametrize("split", SPLITS)
def test_one_hosts_files_give_the_losses_of_one_file(flexbus, saved, split, form):
    heard = lose(lose(short_day(), "AB", 8, 9), "B", *range(30, 36)).datagrams()
    day = form([one._replace(time_ns=one.time_ns + 123) for one in heard])
    files = [saved(part, f"{n}.pcap") for n, part in enumerate(SPLITS[split](day))]
    assert {one["host"] for one in flexbus.explain(*files)} == {None}
    assert flexbus.explain(*files, only="loss") == flexbus.explain(saved(day), only="loss") != []


def test_drops_that_two_files_both_report_count_once(flexbus, saved):
    heard = recorded(list(lose(short_day(), "AB", 8, 9).datagrams()))
    day = sorted([*heard, marker(heard[28].time_ns, Overflow(2))])
    (loss,) = flexbus.explain(saved(day, "1.pcap"), saved(day, "2.pcap"), only="loss")
    assert (loss["points_to"], "dropped 2 datagrams then, too few" in loss["why"]) == ("cannot_tell", True)


@pytest.mark.parametrize("addresses", ["239.255.", "239.254."])
def test_two_bridges_rotated_recordings_are_two_hosts_on_any_addresses(flexbus, saved, addresses):
    east = list(short_day().datagrams())
    west = [
        one._replace(time_ns=one.time_ns + 40_000, address=one.address.replace("239.255.", addresses))
        for one in east
    ]
    files = [
        saved(part, f"{name}-{n}.pcap")
        for name, day in (("east", east), ("west", west))
        for n, part in enumerate(rotated(recorded(day), 15))
    ]
    assert {one["host"] for one in flexbus.explain(*files, only="line")} == {str(files[0]), str(files[2])}
