"""A first attempt at a FLEX handler, which `flexbus grade` fails. It speaks the whole of the protocol.

It hears one line, keeps the last message for each code, and trusts everything.
"""

import json
import os
import select
import socket

sockets = []
for address in ("239.255.10.1", "239.255.10.2", "239.255.0.1"):
    sockets.append(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
    sockets[-1].bind((address, int(os.environ["FLEX_PORT"])))
    membership = socket.inet_aton(address) + socket.inet_aton("127.0.0.1")
    sockets[-1].setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
print('{"step": 0}', flush=True)

issues: dict[str, dict] = {}
while True:
    ready = select.select(sockets, [], [])[0]
    data = min(ready, key=sockets.index).recv(65_536)  # the lines come before the clock
    if data.startswith(b"FLEXBUS1"):
        clock = json.loads(data[8:])
        if "report" in clock:
            for code, issue in issues.items():
                print(json.dumps({"exchange": "XTKS", "code": code, "trusted": True, **issue}))
        print(json.dumps({"step": clock["step"]}), flush=True)
        continue
    code, tag = data[28:40].decode().strip(), data[41:-1]
    if tag.startswith(b"II"):
        issues.setdefault(code, {}).update(
            name=tag[19:39].decode("shift_jis", "replace").strip(),
            isin=tag[42:54].decode(),
            trading_unit=int(tag[70:84]),
            to_be_delisted=tag[64:65] == b"7",
            on_alert=tag[64:65] == b"9",
        )
    elif tag.startswith(b"BP"):
        for name, offset in (("base_price", 13), ("upper_limit", 29), ("lower_limit", 45)):
            issues.setdefault(code, {})[name] = int(tag[offset : offset + 14]) * 0.0001
