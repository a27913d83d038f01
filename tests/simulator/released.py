"""Scenarios whose bytes are released. `python -m tests.simulator.released` prints their digests."""

import json
from datetime import date
from hashlib import sha256
from random import Random

from flex_simulator import load_scenario, shipped_scenarios, simulate
from tests.simulator.days import MONDAY, SHORT

CHOOSING = [
    *("omit", "silence", "missing_bracket", "sequence_restart", "wrong_day", "wrong_price", "wrong_isin"),
    *("unknown_value", "test_flag", "clock_skew", "unknown_tag", "drop", "line_down", "duplicate", "delay"),
    *("reorder", "corrupt", "truncate", "mismatch"),
]
BATCHES = ["issue_information", "base_price", "cb_base_price", "multicast_group"]


def mixture(seed):
    """Two short days on which faults of any kind meet each other, and every kind of event."""
    random = Random(seed)
    choose = random.choice

    def minute(first=36, last=54):
        return f"07:{random.randint(first, last)}:{choose(['00', '03', '30'])}"

    choices = [{}, {"rate": 0.3}, {"tag": "BP", "count": 3}, {"code": "7203", "rate": 1}, {"at": minute()}]
    faults = [{"kind": kind} | choose(choices) for kind in random.sample(CHOOSING, 4)]
    faults += random.sample(
        [
            {"kind": "stall", "at": minute(36, 43), "until": minute(44), "group": choose([1, 2])},
            {"kind": "missing_batch", "batch": choose(BATCHES), "day": 2},
            {"kind": "stray", "at": minute(), "group": choose([1, 2])},
            {"kind": "reorder", "rate": 0.2, "line": "A"},
            {"kind": "late_join", "at": minute()},
            {"kind": "receive_overflow", "at": minute()},
        ],
        2,
    )
    random.shuffle(faults)
    carried = choose([[BATCHES, BATCHES], [BATCHES[:1], BATCHES[1:3], BATCHES[3:]]])
    background = [{"number": 8, "traffic": 9}, {"number": 17, "protocol": "mbo", "traffic": 9}]
    return {
        "seed": seed,
        "date": choose(["2021-04-30", "2025-12-26"]),
        "days": 2,
        "market": {"size": 20},
        "timetable": SHORT,
        "groups": [{"number": n, "carries": c} for n, c in enumerate(carried, 1)] + choose([[], background]),
        "network": {"lag_seconds": choose([-0.05, 0.05]), "jitter_seconds": 0.1, "loss": choose([0, 0.1])},
        "wire": {
            "control_length": choose([12, 15]),
            "control_time": choose(["by_type", "none", "milliseconds"]),
            "blank_sequences": choose([False, False, True]),
            "numbered_controls": choose([False, True]),
            "bond_prices": choose([False, True]),
            "lateness_seconds": choose([0, 50]),
        },
        "faults": faults,
        "events": [
            {"kind": "listing", "day": 2, "at": minute(41, 49)},
            {"kind": "base_price", "code": "7203", "at": "07:45"},
            {"kind": "base_price", "code": "7203", "price": 2900, "at": minute(44, 45)},
            {"kind": "base_price", "count": 2, "day": 2},
            {"kind": "widened_limit", "day": 2},
            {"kind": "supervision", "status": "to_be_delisted"},
            {"kind": "change", "name": "新名", "trading_unit": 1, "day": 2},
            {"kind": "ex_dividend", "day": 3},
            {"kind": "delisting", "day": 2},
            {"kind": "resend", "at": choose(["07:45", minute()])},
        ],
    }


def simulation(name):
    if name.startswith("mixture "):
        return simulate(mixture(int(name.split()[1])))
    if name == "full size":
        return simulate("demo", date=date(2021, 5, 14))
    return simulate(name, size=30, date=load_scenario(name).date or MONDAY)


def digest(name):
    run, digest = simulation(name), sha256()
    for time_ns, address, port, payload, cut in run.datagrams():
        digest.update(f"{time_ns} {address} {port} {cut} {payload.hex()}\n".encode())
    digest.update("\n".join(run.notes).encode())
    return digest.hexdigest()[:16]


if __name__ == "__main__":
    names = [*shipped_scenarios(), "full size", *(f"mixture {seed}" for seed in range(40))]
    print(json.dumps({name: digest(name) for name in names}, indent=1))
