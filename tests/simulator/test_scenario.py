import re
import tomllib
from datetime import date, datetime, time
from decimal import Decimal
from itertools import product
from pathlib import Path
from typing import get_args, get_origin

import pytest

from flex_schemas.errors import FlexError
from flex_schemas.jst import JST
from flex_schemas.records import Anomaly, AnomalyKind, AnomalyStatus, Mode, Severity, Source
from flex_simulator import Scenario, load_scenario, simulate
from flex_simulator.scenario import events, faults, feed
from flex_simulator.scenario._mistakes import _models, kind_of
from flex_streams.settings import FeedProfile


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version = 2", "version: Input should be 1"),
        ('version = "1"', "version: should be the number 1, with no quotes"),
        ("dais = 2", "dais: no such key"),
        ("days = 0", "days: .* greater than or equal to 1"),
        ("date = 1800-01-01", "date: "),
        ("days = two\n", "is not valid TOML.*line 1"),
        ("[market]\nsize = 5\nissues = 'a.csv'", "market: size is for an invented market"),
        ("[market]\nnew_listing = true\nprices = 'a.csv'", "market: new_listing is for an invented market"),
        ("[wire]\nlayout = 2020", "wire.layout: .*'19.5'"),
        ("[network]\nlines = 1\nloss = 0.1", "network: loss needs a second line"),
        ("[network]\njitter_seconds = nan", "network.jitter_seconds: "),
        ("[timetable]\nstart = 08:00:00", r"timetable: issue_information \(07:38:00\) is before start"),
        ("[[groups]]\nnumber = 1\n[[groups]]\nnumber = 1", r"groups\[2\].number: group 1 is declared twice"),
        ("[[groups]]\nnumber = 1\ncarries = ['prices']", r"groups\[1\].carries\[1\]: .*'base_price'"),
        ("[[groups]]\nnumber = 1\ncarries = ['UNKNOWN']", r"groups\[1\].carries\[1\]: "),
        ("[[groups]]\nnumber = 1\ncarries = 'base_price'", r"groups\[1\].carries: should be a list"),
        ("[[groups]]\nnumber = 300\nprotocol = 'mbo'", r"groups\[1\]: an MBO group"),
        ("[faults]\nkind = 'drop'", r"faults: write each as a table headed \[\[faults\]\]"),
        ("[[faults]]\nrate = 1", r"faults\[1\].kind: is required"),
        ("[[faults]]\nkind = 'dorp'", r"faults\[1\].kind: 'dorp' is not one of .*'drop'"),
        ("[[faults]]\nkind = 'drop'\n[[faults]]\nkind = 'drop'\nrate = 5", r"faults\[2\].rate: "),
        ("[[faults]]\nkind = 'silence'\nline = 'A'", r"faults\[1\].line: no such key in silence"),
        ("[[faults]]\nkind = 'stall'", r"faults\[1\].until: is required"),
        ("[[faults]]\nkind = 'drop'\nat = 740", r"faults\[1\].at: write a time of day"),
        ("[[faults]]\nkind = 'drop'\nat = '09:00Z'", r"faults\[1\].at: times are in JST"),
        ("[[faults]]\nkind = 'drop'\nat = '9:00'\nuntil = '8:00'", r"faults\[1\]: until must be later"),
        ("[[faults]]\nkind = 'drop'\ncode = '72O3'", r"faults\[1\].code: '72O3'"),
        ("[[events]]\nkind = 'delisting'\nday = 3", r"events\[1\].day: the scenario has only 1"),
        ("[[events]]\nkind = 'base_price'\nat = 16:00:00", r"events\[1\].at: 16:00:00 is not between"),
        ("[[events]]\nkind = 'listing'\nname = 'Café'", r"events\[1\].name: 'é' is not in code page 932"),
        (
            "[[faults]]\nkind = 'stall'\nuntill = '9:00'",
            r"faults\[1\].untill: no such key .*did you mean until",
        ),
        ("[[faults]]\nkind = 'line-down'", r"faults\[1\].kind: 'line-down' .*did you mean line_down"),
        ("[[faults]]\nkind = 'drop'\ntag = 'bp'", r"faults\[1\].tag: 'bp' .*did you mean BP"),
        ("[[fault]]\nkind = 'drop'", "fault: no such key; did you mean faults"),
        ("[timetable]\nclsoe = 15:00:00", "timetable.clsoe: no such key; did you mean close"),
        ("[[expect]]\nkind = 'sequence-gap'", r"expect\[1\].kind: .*did you mean sequence_gap"),
        ("[[faults]]\nat = 09:00", "is not valid TOML.*line 2.*add seconds to a time: 09:00:00"),
        ("faults = [{ at = 09:00:00, until = 9:30 }]", "is not valid TOML.*add seconds to a time: 09:30:00"),
        ("[[faults]]\nat = 9:00:30", "is not valid TOML.*give the hour two digits: 09:00:30"),
        ("market = 50", "market: should be a table of keys"),
        ("[[issues]]\ncode = 7203\n[[issues]]\ncode = '72030'", r"issues\[2\].code: 7203 is written twice"),
        ("# nothing", "is empty"),
        ("[[expect]]\nkind = 'gap'", r"expect\[1\].kind: .*'sequence_gap'"),
    ],
)
def test_an_error_names_the_file_and_the_key(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text, encoding="utf-8")
    with pytest.raises(FlexError, match=rf"bad\.toml:? {message}"):
        load_scenario(tmp_path / "bad.toml")


def tables():
    """For each table of a scenario, its model and what puts keys in their place."""
    yield Scenario, lambda keys: keys
    for name, field in Scenario.model_fields.items():
        for model in _models(field.annotation):
            kind = {"kind": kind_of(model)} if name in ("events", "faults") else {}
            listed = get_origin(field.annotation) is tuple
            yield model, lambda keys, n=name, k=kind, many=listed: {n: [k | keys] if many else keys}


def test_no_mistake_is_told_in_pythons_words():
    pythons = r"[A-Z][a-z]+[A-Z]|class|instance|[dD]ict|[tT]uple|Decimal|[sS]tring|bool|float|\bint\b|UNKNOWN"
    messages = set()
    for model, place in tables():
        for key, value in product(
            model.model_fields, ["?", "", -1.55555, True, [[]], {"x": []}, time(9), 10**30]
        ):
            try:
                load_scenario(place({key: value}))
            except FlexError as error:
                messages |= {line.split(": ", 1)[1] for line in str(error).splitlines()}
    assert len(messages) > 300
    assert [message for message in messages if re.search(pythons, message)] == []


@pytest.mark.parametrize("value", ["UNKNOWN", ["UNKNOWN"], "あ" * 4, "あ" * 12])
def test_a_fact_that_the_feed_cannot_carry_is_named_when_it_is_read(value):
    for key in (events.Facts.model_fields | events.Terms.model_fields).keys() - {"name"}:
        with pytest.raises(FlexError, match=rf"issues\[1\]\.{key}\b"):
            load_scenario({"issues": [{"code": "7203", key: value}]})


def test_a_misspelt_name_gets_a_hint():
    with pytest.raises(FlexError, match="Did you mean 'sequence-gap'"):
        load_scenario("sequense-gap")
    assert load_scenario("sequence_gap") == load_scenario("sequence-gap")


def test_a_file_as_a_person_writes_it(tmp_path):
    (tmp_path / "銘柄.csv").write_text("code\n7203\n")
    text = (
        '[market]\r\nissues = "銘柄.csv"\r\n[wire]\r\nlayout = 19.5\r\n[[events]]\r\nkind = "base_price"\r\n'
    )
    (tmp_path / "day.toml").write_bytes(
        (text + 'code = 7203\r\nprice = 850.1\r\nat = "9:05"').encode("cp932")
    )
    simulation = simulate(tmp_path / "day.toml", date=date(2021, 5, 14))
    assert simulation.scenario.events[0].at == time(9, 5)
    information, price, _ = simulation.truth[date(2021, 5, 14), "XTKS", "7203"]
    assert (information.layout, price.base_price, price.tick_table) == ("19.5", Decimal("850.1"), 3)


def test_the_receiver_takes_the_settings():
    scenario = Scenario(
        production=True,
        groups=[{"number": 5, "carries": ["base_price"]}, {"number": 5, "protocol": "mbo"}],
        timetable={"start": "07:00"},
        calendar={"closed": ["2026-01-06"]},
        rules={"health_check_seconds": 70.5, "keep_days": 3, "severity": {"late_join": "warning"}},
    )
    profile = FeedProfile.model_validate(tomllib.loads(scenario.settings_toml(port=52000)))
    assert [(group.label, group.lines, group.carries) for group in profile.groups] == [
        ("005", ("239.255.10.5:52000", "239.255.20.5:52000"), ("base_price",)),
        ("mbo-005", ("239.255.15.5:52000", "239.255.25.5:52000"), ()),
    ]
    assert (profile.production, profile.timetable.start) == (True, time(7))
    assert profile.calendar.closed == (date(2026, 1, 6),)
    assert (profile.rules.health_check_seconds, profile.rules.severity) == (70.5, {"late_join": "warning"})


def anomaly(name, kind="sequence_gap", status="raised", group=1, hour=8):
    at = datetime(2026, 1, 5, hour, tzinfo=JST)
    return Anomaly(
        id=name,
        feed="test",
        source=Source.SIMULATED,
        mode=Mode.REAL,
        revision=1,
        kind=AnomalyKind(kind),
        status=AnomalyStatus(status),
        severity=Severity.CRITICAL,
        at=at,
        raised_at=at,
        message=f"message of {name}",
        group=group,
    )


def test_differences():
    scenario = Scenario(expect=[{"kind": "sequence_gap", "group": 1, "before": "09:00"}])
    assert scenario.differences([anomaly("a"), anomaly("a"), anomaly("a", status="resolved")]) == []
    assert scenario.differences([anomaly("a"), anomaly("b")]) == [
        "expected 1 sequence_gap raised (group 1, before 09:00:00), found 2"
    ]
    for other in (anomaly("c", group=2), anomaly("c", hour=10), anomaly("c", kind="line_down")):
        missing, unexpected = scenario.differences([other])
        assert missing.endswith("found 0")
        assert re.fullmatch(rf"unexpected {other.kind} at 2026-01-05 ..:00:00: message of c", unexpected)
    never_resolved = Scenario(expect=[{"kind": "sequence_gap", "status": "resolved", "count": 0}])
    assert never_resolved.differences([anomaly("a", status="resolved")]) != []


def test_the_manual_names_every_key_and_kind():
    manual = (Path(__file__).parents[2] / "docs" / "simulator.md").read_text(encoding="utf-8")
    kinds = [*get_args(get_args(faults.Fault)[0]), *get_args(get_args(events.Event)[0])]
    words = {get_args(kind.model_fields["kind"].annotation)[0] for kind in kinds}
    for model in (Scenario, feed.Market, feed.Wire, feed.Network, feed.Timetable, feed.Group, *kinds):
        words |= model.model_fields.keys()
    assert [word for word in sorted(words) if not re.search(rf"`\[*{word}\]*`", manual)] == []


def test_a_given_list_replaces_the_scenarios_invented_market(tmp_path):
    (tmp_path / "list.csv").write_text("code\n7203\n")
    scenario = {"date": "2026-01-05", "market": {"size": 5, "new_listing": True}}
    assert {code for _, _, code in simulate(scenario, issues=tmp_path / "list.csv").truth} == {"7203"}


@pytest.mark.parametrize("kind", ["listing", "change"])
def test_an_events_name_is_cut_with_a_note(kind):
    script = [{"kind": kind, "name": "あ" * 10}, {"kind": kind, "name": "あ" * 11}]
    notes = simulate({"events": script}, date=date(2026, 1, 5), size=20).notes
    assert [note for note in notes if "events" in note] == [
        f"events[2].name is cut to 20 bytes: '{'あ' * 10}'"
    ]
