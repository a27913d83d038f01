"""`flexbus issues` and `flexbus diff`."""

import csv
import io
import json
from datetime import date
from decimal import Decimal

import pyarrow.parquet
import pytest

from flex_schemas.capture import Capture, write_pcap
from flex_schemas.records import Classification, Doubt, DoubtReason, ExRight, LimitKind, Source
from flex_simulator import simulate
from flex_streams.kafka import Publisher, Topic, ensure_topics
from flex_streams.master import IssueFilter, snapshot_of_capture, table_lines, write_csv, write_parquet
from flex_streams.master._snapshot import _Folding
from flex_streams.settings import FeedProfile
from flexbus.cli import main
from tests.agents.support import DAY, Day, write_journal
from tests.platform import samples
from tests.support.tape import CODES, D1, D2, Tape

NEXT_DAY = date(2026, 1, 7)
STOCKS = [key[2] for key in simulate(date=DAY, seed=1, size=20).truth if key[:2] == (DAY, "XTKS")]
MOVED, GONE, RENAMED = [code for code in STOCKS if len(code) == 4][:3]
SCENARIO = {
    "version": 1,
    "days": 2,
    "events": [
        {"kind": "base_price", "code": MOVED, "price": "1234", "at": "13:00:00"},
        {"kind": "delisting", "code": GONE, "day": 2},
        {"kind": "change", "code": RENAMED, "name": "=1+1 ﾄﾖﾀ", "day": 2},
        {"kind": "listing", "code": "999A", "day": 2},
    ],
}


def capture_of(folder, scenario):
    write_pcap(folder / "days.pcap", simulate(scenario, date=DAY, seed=1, size=20).datagrams())
    return str(folder / "days.pcap")


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    return capture_of(tmp_path_factory.mktemp("master"), SCENARIO)


@pytest.fixture
def flexbus(capsys):
    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        out, run.error = capsys.readouterr()
        assert (ended.value.code or 0) == status, run.error
        return [json.loads(line) for line in out.splitlines()] if "--json" in arguments else out

    return run


def test_a_format_that_would_not_be_the_one_asked_for_is_refused(flexbus, days, tmp_path):
    flexbus("issues", days, "--out", tmp_path / "issues.xlsx", status=2)
    assert "name a .csv file" in flexbus.error
    assert not (tmp_path / "issues.xlsx").exists()
    flexbus("issues", days, "--json", "--format", "csv", status=2)
    assert "--json and --format csv disagree" in flexbus.error


def test_issues_sent_in_test_mode_do_not_pass_for_real_ones(flexbus, days, tmp_path):
    flexbus("issues", days)
    assert "test mode" not in flexbus.error
    flexbus("issues", capture_of(tmp_path, {"faults": [{"kind": "test_flag"}]}))
    assert "20 of the issues were sent in the exchange's test mode" in flexbus.error


def test_a_capture_gives_its_own_day_as_the_exchange_meant_it(flexbus, days):
    truth = simulate(SCENARIO, date=DAY, seed=1, size=20).truth
    for day, option in ((NEXT_DAY, []), (DAY, ["--day", DAY])):
        rows = flexbus("issues", days, "--json", *option)
        assert {
            (row["business_day"], row["exchange"], row["code"]): Decimal(row["upper_limit"]) for row in rows
        } == {(str(day), *key[1:]): meant.price.upper_limit for key, meant in truth.items() if key[0] == day}
        assert f"{day}: complete" in flexbus.error


def test_as_of_gives_what_was_known_then(flexbus, days):
    def known(moment):
        return flexbus("issues", days, "--json", "--code", MOVED, "--as-of", moment)

    assert known("7:20") == []
    (early,) = known("07:39")
    assert early["name"]
    assert (early["business_day"], early["base_price"], early["quality"]) == (str(DAY), None, "missing")
    assert "pending" in flexbus.error
    assert known("12:59")[0]["base_price"] not in (None, "1234")
    assert known("2026-01-06T04:01Z")[0]["base_price"] == "1234"
    assert known("2026-01-07T07:20")[0]["business_day"] == str(NEXT_DAY), "from the evening's batches"

    known("2026-02-01T00:00")
    assert "ends at 2026-01-07" in flexbus.error
    flexbus("issues", days, "--as-of", "2026-01-01T08:00", status=2)
    assert "begins at 2026-01-06" in flexbus.error


def test_a_capture_of_the_evening_alone_gives_the_next_day(flexbus, tmp_path):
    datagrams = list(simulate(date=DAY, seed=1, size=20).datagrams())
    write_pcap(
        tmp_path / "evening.pcap", [d for d in datagrams if d.time_ns > datagrams[-1].time_ns - 3600e9]
    )
    rows = flexbus("issues", tmp_path / "evening.pcap", "--json")
    assert {row["business_day"] for row in rows} == {str(NEXT_DAY)}


def test_filters():
    issues = [
        samples.issue("7203", isin="JP3633400001", classification=Classification.PRIME),
        samples.issue(
            "130A", name="Ｍ－ﾄﾖﾀ　ＡＩ", limit_kind=LimitKind.WIDENED, ex_rights=(ExRight.DIVIDEND,)
        ),
        samples.issue("9399", name=None, classification=Classification.PRIME_FOREIGN, on_alert=True),
    ]

    def codes(**terms):
        return [issue.code for issue in filter(IssueFilter(**terms), issues)]

    assert codes(name="トヨタ") == codes(name="ﾄﾖﾀ") == codes(name="とよた") == ["7203", "130A"]
    assert codes(name="m-トヨタai") == codes(flags=["widened", "ex-dividend"]) == ["130A"]
    assert codes(codes=["７２０３", "130a0"]) == ["7203", "130A"]
    assert codes(codes=["jp3633400001"]) == ["7203"]
    assert codes(markets=["Prime"]) == ["7203", "9399"]
    assert (
        codes(flags=["widened", "on_alert"]) == codes(exchanges=["XNGO"]) == codes(flags=["order_ban"]) == []
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--flag", "widend"], "Did you mean widened?"),
        (["--market", "nasdaq"], "is not a market"),
        (["--as-of", "noon"], "--as-of"),
        (["--day", "tomorrow"], "--day"),
    ],
)
def test_a_wrong_word_is_named(flexbus, days, arguments, words):
    flexbus("issues", days, *arguments, status=2)
    assert words in flexbus.error


def test_an_export_never_overwrites_its_capture(flexbus, days):
    flexbus("issues", days, "--out", days, status=2)


def test_csv_keeps_japanese_and_runs_nothing():
    names = ["=cmd|'/c calc'!A1", "+1", "-1", "@SUM(A1)", " =1", "＝1+1", "\t=1", "\r=1", 'ト,"ヨ"タ']
    out = io.BytesIO()
    write_csv([samples.issue(name=name) for name in names], out)
    assert out.getvalue().startswith(b"\xef\xbb\xbf")
    rows = list(csv.DictReader(io.StringIO(out.getvalue().decode("utf-8-sig"), newline="")))
    assert [row["name"] for row in rows] == [*(f"'{name}" for name in names[:6]), r"\t=1", r"\r=1", names[-1]]
    assert (rows[0]["base_price"], rows[0]["tick_ladder"]) == ("2850.5", "0.5 up to 3000,1 above")


def test_the_table_aligns_wide_names_and_obeys_no_escape():
    lines = list(table_lines([samples.issue(), samples.issue("130A", name="\x1b[2J[red]x")]))
    assert "\x1b" not in "".join(lines)
    assert "[red]" in lines[2]
    assert len(lines[1]) + len("トヨタ自動車") == len(lines[2])


def test_the_columns_of_format_2_come_last():
    origins = {"II": "prod/2026-01-05/001/0/4", "BP": "prod/2026-01-05/001/0/9"}
    doubts = (
        Doubt(DoubtReason.LOST, "BP", "Messages 10 to 12 were lost.", "a1"),
        Doubt(DoubtReason.INVALID, None, "Its ISIN is wrong."),
    )
    issues, text, typed = [samples.issue(origins=origins, doubts=doubts)], io.BytesIO(), io.BytesIO()
    write_csv(issues, text)
    (row,) = csv.DictReader(io.StringIO(text.getvalue().decode("utf-8-sig"), newline=""))
    assert list(row.items())[-3:] == [
        ("origins", "II=prod/2026-01-05/001/0/4,BP=prod/2026-01-05/001/0/9"),
        ("doubts", "BP lost: Messages 10 to 12 were lost.,invalid: Its ISIN is wrong."),
        ("operator", ""),
    ]
    write_parquet(issues, typed)
    (row,) = pyarrow.parquet.read_table(typed).to_pylist()
    assert list(row)[-3:] == ["origins", "doubts", "operator"]
    assert dict(row["origins"]) == origins
    assert [Doubt(**one) for one in row["doubts"]] == list(doubts)


def test_parquet_is_typed_and_exact(flexbus, days, tmp_path):
    flexbus("issues", days, "--out", tmp_path / "issues.parquet")
    table = pyarrow.parquet.read_table(tmp_path / "issues.parquet")
    rows = flexbus("issues", days, "--json")
    assert table["code"].to_pylist() == [row["code"] for row in rows]
    assert table["base_price"].to_pylist() == [Decimal(row["base_price"]) for row in rows]
    assert set(table["business_day"].to_pylist()) == {NEXT_DAY}
    empty = io.BytesIO()
    write_parquet([], empty)
    assert pyarrow.parquet.read_schema(empty) == table.schema


def test_diff_reports_listings_and_fields_but_not_the_price_roll(flexbus, days):
    rows = flexbus("diff", days, days, "--day-a", DAY, "--json")
    changes = {row["code"]: row for row in rows if row["exchange"] == "XTKS"}
    assert {code: row["change"] for code, row in changes.items()} == {
        GONE: "delisted",
        RENAMED: "changed",
        "999A": "listed",
    }
    assert {field["field"]: field["after"] for field in changes[RENAMED]["fields"]}["name"] == "=1+1 ﾄﾖﾀ"
    assert "base_price: " in flexbus("diff", days, days, "--day-a", DAY, "--prices")
    assert flexbus("diff", days, days) == ""
    flexbus("diff", days, days, "--day-a", "2020-01-06", status=2)


def test_diff_concludes_no_delisting_from_a_damaged_day(flexbus, tmp_path):
    lossy = {"version": 1, "faults": [{"kind": "drop", "code": GONE, "count": 100}]}
    (tmp_path / "lossy").mkdir()
    whole, damaged = capture_of(tmp_path, None), capture_of(tmp_path / "lossy", lossy)
    for pair, kind in (((whole, damaged), "only_before"), ((damaged, whole), "only_after")):
        assert {(row["code"], row["change"]) for row in flexbus("diff", *pair, "--json")} == {(GONE, kind)}


def test_only_the_days_that_may_be_the_answer_are_held(tmp_path, monkeypatch):
    held, add = [], _Folding.add

    def counting(folding, *arguments):
        add(folding, *arguments)
        held.append(len(folding._days))

    monkeypatch.setattr(_Folding, "add", counting)
    snapshot = snapshot_of_capture(Capture(capture_of(tmp_path, {"version": 1, "days": 4})), FeedProfile())
    assert (snapshot.business_day, snapshot.complete) == (date(2026, 1, 9), True)
    assert max(held) == 2


@pytest.mark.kafka
def test_kafka_gives_what_the_capture_gives(flexbus, kafka_settings, days):
    day = Day(SCENARIO)
    ours = day.records("capture", size=500, source=Source.SIMULATED)  # as the bridge marks this capture
    write_journal(kafka_settings, [*day.records("other", size=500)[:1], *ours])
    where = ["--bootstrap-servers", kafka_settings.bootstrap_servers, "--prefix", kafka_settings.prefix]
    for moment in ("2026-01-06T07:39", "2026-01-06T13:01", "2026-01-07T07:20"):
        asked = ["--json", "--as-of", moment]
        assert flexbus("issues", *where, "--feed", "capture", *asked) == flexbus("issues", days, *asked) != []

    flexbus("issues", *where, status=2)
    assert "no feed has a status" in flexbus.error
    ensure_topics(kafka_settings)
    with Publisher(kafka_settings) as publisher:
        for issue in (samples.issue(), samples.issue("130A", name="ほか")):
            publisher.publish(Topic.ISSUES, issue.key, issue)
        publisher.publish(Topic.FEEDS, "prod", samples.feed_status(ended=True))
    assert [row["code"] for row in flexbus("issues", *where, "--json", "--name", "ﾄﾖﾀ")] == ["7203"]
    assert "prod 2026-01-05: complete" in flexbus.error


def written(path, tape):
    write_pcap(path, sorted(tape.datagrams(), key=lambda datagram: datagram.time_ns))
    return path


def test_before_a_mornings_first_message_the_day_is_already_that_days(flexbus, tmp_path):
    evening = Tape().open(D1).morning(D1).evening(D1, D2, 1100)
    for tape in (evening, Tape().open(D1).morning(D1).evening(D1, D2, 1100).open(D2)):
        found = flexbus("issues", written(tmp_path / "days.pcap", tape), "--as-of", f"{D2}T07:05", "--json")
        assert {(issue["business_day"], Decimal(issue["base_price"])) for issue in found} == {(str(D2), 1100)}


def test_a_diff_goes_by_the_mornings_list_and_not_by_every_code_heard(flexbus, tmp_path):
    tape = Tape().open(D1).morning(D1).evening(D1, D2).open(D2).morning(D2, codes=CODES[:-1])
    path = written(tmp_path / "days.pcap", tape.batch(D2, "07:41", "MG", D2, codes=["9999"]))
    found = flexbus("diff", path, path, "--day-a", D1, "--day-b", D2, "--json")
    assert [(one["change"], one["code"]) for one in found] == [("delisted", CODES[-1])]
