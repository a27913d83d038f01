"""Lists in the shapes that the exchange, EDINET, brokers and flexbus itself give them."""

from datetime import date

import pytest

from flex_schemas.capture import write_pcap
from flex_schemas.errors import FlexError
from flex_simulator import simulate
from flex_simulator.lists import Segment, read_issues, read_prices
from flexbus.cli import main

DAY = date(2026, 1, 6)


@pytest.fixture
def save(tmp_path):
    def save(text, encoding="utf-8"):
        (path := tmp_path / "list.csv").write_bytes(text.encode(encoding))
        return path

    return save


def run(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main(list(map(str, arguments)))
    assert not stopped.value.code


@pytest.mark.parametrize("heading", ["ニューインデックス区分", "New Index Series Code"])
def test_index_weights_give_the_size_and_so_the_tick_table(save, heading):
    path = save(
        f"日付,銘柄名,コード,業種,ウエイト,{heading}\n"
        "20251031,ソニーグループ,6758,電気機器,2.9%,TOPIX Core30\n,,,,,\n（注）概算です。,,,,,\n"
    )
    simulation = simulate({"market": {"issues": path}}, date=DAY)
    information, price, _ = simulation.truth[DAY, "XTKS", "6758"]
    assert ("topix_core30" in information.indices, price.tick_table) == (True, 3)
    (note,) = (note for note in simulation.notes if "were not read" in note)
    assert "no column of market, industry, ISIN, trading unit, price" in note
    assert "'日付', '業種', 'ウエイト'" in note


def test_nothing_is_said_to_be_unread_if_every_column_is_read(save):
    simulation = simulate({"market": {"issues": save("code,name\n6758,Sony\n")}}, date=DAY)
    assert not any("were not read" in note for note in simulation.notes)


@pytest.mark.parametrize(
    "headings",
    ["ＥＤＩＮＥＴコード,提出者名,証券コード", "EDINET Code,Submitter Name,Securities Identification Code"],
)
def test_filers_with_no_code_are_passed_over_with_a_note(save, headings):
    rows = '"E1","ニッスイ","13320"\r\n"E2","非上場の会社",""\r\n"E3","ソニー","67580"\r\n'
    listed = read_issues(
        save(f"ダウンロード実行日,2026年02月02日現在,件数,3件\r\n{headings}\r\n{rows}", "cp932")
    )
    assert [(issue.code, issue.name) for issue in listed.issues] == [("1332", "ニッスイ"), ("6758", "ソニー")]
    assert listed.notes[0].endswith("passed over entries with no code in row 4")


@pytest.mark.parametrize(
    "markets",
    ["東証プ 東証ス 東証グ", "東Ｐ 東Ｓ 東Ｇ", "東証PRM 東証STD 東証GRT", "TSE-P TSE-S TSE-G", "東1 東2 東M"],
)
def test_markets_by_their_short_names(save, markets):
    rows = "".join(f"{code},{market}\n" for code, market in enumerate(markets.split(), 1301))
    segments = [issue.segment for issue in read_issues(save("コード,市場\n" + rows)).issues]
    assert segments == [Segment.PRIME, Segment.STANDARD, Segment.GROWTH]


def test_whole_numbers_in_exponent_form(save):
    (issue,) = read_issues(save("code;trading unit;industry;size\n1332;1.00E+02;3,65E+03;1E+00\n")).issues
    assert (issue.trading_unit, issue.industry, issue.size) == (100, "3650", "core30")
    with pytest.raises(FlexError, match="not a number of shares"):
        read_issues(save("code,trading unit\n1332,1.234E+02\n"))


def test_a_code_on_two_exchanges_has_tokyos_price(save):
    listed = read_prices(save("exchange,code,price\nNagoya,7203,2900\nTokyo,7203,2850\n福証,1771,500\n"))
    assert listed.prices == {"7203": 2850, "1771": 500}
    assert listed.notes[0].endswith("passed over row 2")


@pytest.mark.parametrize("day", [DAY, date(2021, 5, 14)])
def test_our_own_export_gives_the_same_market_again(tmp_path, day):
    first = simulate("faultless", size=150, date=day)
    write_pcap(capture := tmp_path / "day.pcap", first.datagrams())
    run("issues", capture, "--day", day, "--out", export := tmp_path / "issues.csv")
    again = simulate({"market": {"issues": export, "prices": export}}, date=day)

    def facts(simulation):
        fields = ("name", "classification_code", "isin", "industry_code", "trading_unit")
        return {
            key: (*(getattr(information, field) for field in fields), price.base_price, price.tick_table)
            for key, (information, price, _) in simulation.truth.items()
            if key[0] == day
        }

    assert {exchange for _, exchange, _ in facts(first)} == {"XTKS", "XNGO", "XFKA", "XSAP"}
    assert any(len(code) == 9 for *_, code in facts(first))
    assert facts(again) == facts(first)
