"""flexbus's own sequencer and rules as a handler for `flexbus grade`, with a production feed's settings."""

import json
import os
from contextlib import suppress
from socket import MSG_DONTWAIT

from careful import join

from flex_schemas.addresses import CLOCK_ADDRESS, line_address
from flex_schemas.capture import Datagram
from flex_schemas.markers import MARKER_PREFIX
from flex_schemas.records import Issue, Quality, Source, to_json
from flex_streams.rules import FeedRules
from flex_streams.sequencer import Sequencer
from flex_streams.settings import FeedProfile

CARRIES = {1: ["issue_information"], 2: ["base_price", "cb_base_price"], 3: ["multicast_group"]}


def main() -> None:
    groups = [{"number": number, "carries": carries} for number, carries in CARRIES.items()]
    profile = FeedProfile(production=True, groups=groups)
    sequencer, rules = Sequencer(profile), FeedRules("graded")
    issues: dict[str, Issue] = {}
    port, now_ns, clocks = int(os.environ["FLEX_PORT"]), 0, join(CLOCK_ADDRESS)
    addresses = [line_address(group, line) for group in CARRIES for line in (0, 1)]
    lines = {address: join(address) for address in addresses}
    print(json.dumps({"step": 0}), flush=True)
    while True:
        marker, heard = clocks.recv(65_536), []
        for address, receiver in lines.items():
            with suppress(BlockingIOError):
                while True:
                    heard.append(Datagram(now_ns, address, port, receiver.recv(65_536, MSG_DONTWAIT)))
        clock = json.loads(marker.removeprefix(MARKER_PREFIX))
        now_ns = clock["time_ns"]
        entries = sequencer.push([*heard, Datagram(now_ns, CLOCK_ADDRESS, port, marker)])
        rules.fold(entries, profile, Source.SIMULATED)
        issues |= {issue.key: issue for issue in rules.drain().issues}
        for issue in issues.values():
            if issue.business_day.isoformat() == clock.get("report"):
                print(json.dumps(to_json(issue) | {"trusted": issue.quality is Quality.OK}))
        print(json.dumps({"step": clock["step"]}), flush=True)


if __name__ == "__main__":
    main()
