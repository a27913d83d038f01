"""Seeded scenarios: days that are merely awkward, and days with random faults."""

import random

ALL_BATCHES = ["issue_information", "base_price", "cb_base_price", "multicast_group"]
GROUPINGS = [
    [{"number": 1, "carries": ALL_BATCHES}],
    [{"number": number, "carries": [batch]} for number, batch in enumerate(ALL_BATCHES, 1)],
    [
        {"number": 1, "carries": ALL_BATCHES},
        {"number": 2, "carries": ALL_BATCHES[:2], "traffic": 200},
        {"number": 17, "protocol": "mbo", "traffic": 200},
    ],
]
SHORT_DAY = {
    "start": "07:30",
    "close": "08:30",
    "next_issue_information": "08:35",
    "next_base_price": "08:37",
    "end": "08:45",
}


def awkward_day(seed):
    """A faultless day that flips our guesses about the feed at random, over rough lines."""
    rng = random.Random(seed)
    events = [
        {"kind": "widened_limit", "side": rng.choice(["upper", "lower"])},
        {"kind": "supervision", "status": "to_be_delisted"},
        {"kind": "ex_dividend", "day": 2},
        {"kind": "delisting", "day": 2},
        {"kind": "base_price", "at": "10:00"},
    ]
    if rng.random() < 0.5:
        events.append({"kind": "resend", "at": rng.choice(["07:45", "12:00", "17:45"])})
    return {
        "seed": seed,
        "date": rng.choice(
            ["2019-12-30", "2021-05-14", "2022-04-01", "2025-05-02", "2026-12-30", "2027-03-02"]
        ),
        "market": {"size": 40},
        "groups": rng.choice(GROUPINGS),
        "events": events,
        "wire": {
            "layout": rng.choice(["2019", "19.5"]),
            "control_time": rng.choice(["by_type", "none", "minutes", "seconds", "milliseconds"]),
            "control_length": 15,
            "blank_sequences": rng.random() < 0.4,
            "numbered_controls": rng.random() < 0.6,
            "bond_prices": rng.random() < 0.6,
            "lateness_seconds": rng.choice([0, 40]),
        },
        "network": {
            "lag_seconds": rng.uniform(-0.1, 0.1),
            "jitter_seconds": rng.uniform(0, 0.1),
            "loss": rng.choice([0.005, 0.02]),
        },
    }


def lossy_day(seed):
    """Two short days on which the network loses, damages and delays messages on one line or both."""
    rng = random.Random(seed)
    faults = []
    for _ in range(rng.randint(1, 5)):
        kind = rng.choice(["drop", "drop", "delay", "corrupt", "truncate", "duplicate", "reorder"])
        fault = {"kind": kind, "day": rng.randint(1, 2)}
        if rng.random() < 0.3:
            fault["line"] = rng.choice("AB")
        if rng.random() < 0.3:
            fault["rate"] = rng.choice([0.01, 0.1])
        else:
            fault |= {"at": rng.choice(["07:29", "07:38", "07:40", "08:00", "08:35", "08:37"])}
            fault |= {"skip": rng.randint(0, 30), "count": rng.choice([1, 1, 3, 40])}
        if kind in ("delay", "duplicate"):
            fault["seconds"] = rng.choice([0.1, 3, 200])
        if kind == "truncate":
            fault["keep"] = rng.choice([5, 48])
        faults.append(fault)
    if rng.random() < 0.2:
        faults.append({"kind": "sequence_restart", "at": rng.choice(["07:39", "08:10"]), "group": 1})
    events = [{"kind": "base_price", "at": "08:00"}, {"kind": "delisting", "day": 2}]
    if rng.random() < 0.3:
        events.append({"kind": "resend", "at": "08:20"})
    return {
        "seed": seed,
        "date": "2025-06-06",
        "days": 2,
        "market": {"size": 25, "new_listing": False},
        "timetable": SHORT_DAY,
        "groups": rng.choice(GROUPINGS),
        "network": {"lag_seconds": rng.uniform(-0.05, 0.05), "jitter_seconds": 0.01},
        "events": events,
        "faults": faults,
    }
