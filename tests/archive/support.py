"""Three short days, and what an archive holds."""

import json
from datetime import date

from pyarrow import parquet

from flex_schemas import jst
from flex_schemas.capture import write_pcap
from flex_simulator import simulate
from tests.support.days import ALL_BATCHES, SHORT_DAY

SCENARIO = {
    "days": 3,
    "timetable": SHORT_DAY,
    "groups": [{"number": 1, "carries": ALL_BATCHES}],
    "events": [
        {"kind": "base_price", "code": "7203", "price": "1234", "at": "08:00", "day": 2},
        {"kind": "change", "code": "7203", "trading_unit": 1, "day": 3},
        {"kind": "delisting", "code": "6758", "day": 2},
    ],
    "faults": [{"kind": "drop", "tag": "BP", "code": "7203", "day": 2}],
}
TUESDAY, WEDNESDAY, THURSDAY = "2026-01-06", "2026-01-07", "2026-01-08"


def moment(time_ns):
    return f"{jst.from_ms(time_ns // 1_000_000):%Y-%m-%dT%H:%M}"


class Days:
    def __init__(self, folder):
        self.folder, self.config = folder, folder / "feed.toml"
        simulation = simulate(SCENARIO, date=date.fromisoformat(TUESDAY), seed=1, size=20)
        self.config.write_text(simulation.settings_toml())
        self.datagrams = list(simulation.datagrams())

    def capture(self, start="2026", end="2027"):
        """Arguments that name a capture of this span."""
        path = self.folder / f"{start}-{end}.pcap".replace(":", "")
        if not path.exists():
            write_pcap(path, [one for one in self.datagrams if start <= moment(one.time_ns) < end])
        return [path, "--config", self.config]


def contents(archive):
    """Each table's rows by file, with the index but for its hints of Kafka's offsets."""
    found = {
        "days": [one | {"offset": None} for one in json.loads((archive / "archive.json").read_text())["days"]]
    }
    for file in archive.rglob("*.parquet"):
        if file.parts[-3] != "journal":  # its records are cut as the input's were
            found[str(file.relative_to(archive))] = parquet.ParquetFile(file).read()
    return found


def stamps(archive):
    return {
        file: (file.stat().st_ino, file.stat().st_mtime_ns) for file in archive.rglob("*") if file.is_file()
    }
