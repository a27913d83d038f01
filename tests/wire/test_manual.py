import json
import re

from flex_schemas.records import AnomalyKind
from flex_streams.rules import SEVERITIES
from flex_streams.settings import Thresholds
from tests.support.layout_tables import PAGE, TABLES, rewritten


def rows(page):
    text = (PAGE.parent / page).read_text(encoding="utf-8")
    return dict(re.findall(r"^\| `(\w+)` \| *([\w.]*)", text, re.MULTILINE))


def test_the_tables_of_fields_follow_the_layouts():
    text = PAGE.read_text(encoding="utf-8")
    assert re.findall("<!-- fields: (.+?) -->", text) == list(TABLES)
    assert text == rewritten(text)


def test_the_manual_has_every_kind_with_its_severity():
    assert set(SEVERITIES) == set(AnomalyKind) - {AnomalyKind.UNKNOWN}
    assert rows("anomalies.md").items() >= SEVERITIES.items()


def test_the_settings_page_has_every_threshold_with_its_default():
    defaults = Thresholds().model_dump(exclude={"severity"})
    assert {name: json.loads(rows("settings.md")[name]) for name in defaults} == defaults
