"""Nothing that a release offered may go. `v1.json` is the inventory of commit 23159d8, and never changes."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.release.inventory import breaks
from tests.support.made_up_tag import ROOT, Source

RELEASES = {file.stem: json.loads(file.read_text()) for file in Path(__file__).parent.glob("v*.json")}

#: Each is replaced throughout a copy of the source, with one of the breaks that must then be reported.
RENAMED = {
    "price_text": "python flex_schemas.records has lost price_text",
    "wait_complete": "python flexbus.Client has lost wait_complete",
    "load_issues": "python flexbus.Client() has lost load_issues=",
    "CUM_DUE_BILL": "python flex_schemas.records.ExRight has lost CUM_DUE_BILL=cum_due_bill",
    "bond_series": "json issues . has lost bond_series",
    "timetable_checked": "api GET /api/v1/feeds/{feed} 200 .timeline has lost timetable_checked",
    '"pid"': "json up . has lost pid",
    '"deleted"': "json tail issues . has lost deleted",
    "--strict": "command doctor has lost --strict",
    "FLEXBUS_SESSION_TIMEOUT": "command agents has lost $FLEXBUS_SESSION_TIMEOUT",
    "FLEXBUS_CACHE": "environment has lost FLEXBUS_CACHE",
    "retention_days": "environment has lost FLEXBUS_RETENTION_DAYS",
    "drain_seconds": "settings .bridge has lost drain_seconds",
    "control_length": "scenario .wire has lost control_length",
    '"missing_bracket"': "scenario .faults[missing_bracket] is gone",
    "/livez": "routes serve has lost /livez",
    "/issues/{exchange}": "api GET /api/v1/feeds/{feed}/issues/{exchange}/{code} is gone",
    "backlog_datagrams": "metric flexbus_bridge_backlog_datagrams is gone",
    '"outcome"': "metric flexbus_bridge_outcomes_total has lost outcome",
    "flex_feed": "pytest fixtures has lost flex_feed",
    "--flexbus-keep": "pytest options has lost --flexbus-keep",
}
#: Each is added at the end of `flex_streams.master`.
REDEFINED = {
    "def write_parquet(out, issues): ...": "python flex_streams.master.write_parquet() has lost 0:issues",
    "def table_lines(*, issues): ...": "python flex_streams.master.table_lines() has lost 0:issues",
    "def snapshot_of_journal(settings, feed, as_of, *, day): ...": (
        "python flex_streams.master.snapshot_of_journal() now needs day"
    ),
    "__import__('flexbus.cli').cli._COMMANDS.pop('repair')": "command repair is gone",
}


@pytest.mark.kafka
def test_all_that_was_released_is_still_there(broker, tmp_path):
    command = [sys.executable, "-m", "tests.release.inventory", tmp_path / "now", broker.bootstrap_servers]
    subprocess.run(command, cwd=ROOT, check=True)
    present = json.loads((tmp_path / "now").read_text())
    assert "v1" in RELEASES
    found = [f"{name}: {one}" for name, released in RELEASES.items() for one in breaks(released, present)]
    assert not found, "\n".join(found)


@pytest.mark.kafka
def test_each_kind_of_removal_is_caught(broker, tmp_path):
    source = Source(tmp_path)
    for file in source.folder.rglob("*.py"):
        before = text = file.read_text(encoding="utf-8")
        for old in RENAMED:
            text = text.replace(old, f"{old[:4]}x{old[4:]}")
        if file.match("flex_streams/master/__init__.py"):
            text += "\n".join(REDEFINED) + "\n"
        if text != before:
            file.write_text(text, encoding="utf-8")
    source.make_schemas()
    source.python("-m", "tests.release.inventory", tmp_path / "now", broker.bootstrap_servers)
    found = breaks(RELEASES["v1"], json.loads((tmp_path / "now").read_text()))
    assert [one for one in (*RENAMED.values(), *REDEFINED.values()) if one not in found] == []


def test_additions_are_allowed_unless_a_caller_must_give_them():
    released = {"python f()": ["!a", "0:a", "a="]}
    assert breaks(released, {"python f()": ["0:a", "a=", "1:b", "b="], "python g()": ["!c"]}) == []
    assert breaks(released, {"python f()": ["!a", "0:a", "a=", "!b", "b="]}) == ["python f() now needs b"]
