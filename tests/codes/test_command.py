"""`flexbus code`, run through its entry point."""

import io
import json
import subprocess
import sys
from datetime import datetime

import openpyxl
import pytest

from flex_schemas.jst import JST
from flexbus.cli import main


@pytest.fixture
def run(monkeypatch, capsys):
    def run(*arguments, stdin=b""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        monkeypatch.setenv("COLUMNS", "110")
        with pytest.raises(SystemExit) as stopped:
            main(["code", *arguments])
        return stopped.value.code, *capsys.readouterr()

    return run


def records(out):
    return [json.loads(line) for line in out.splitlines()]


def test_explains_position_by_position(run):
    status, out, _ = run("141336726", "--on", "2026-07-01", "--near", "57,000")
    assert status == 0
    assert out.splitlines()[:7] == [
        "141336726: call on Nikkei 225 mini options (Friday), 2026-08-14",
        "  1     1........  kind        listed future or option",
        "  2     .4.......  type        call on spot",
        "  3     ..1......  year        2026",
        "  4-5   ...33....  week        week 33: Friday 2026-08-14",
        "  6-7   .....67..  strike      candidates: 56750, 66750",
        "  8-9   .......26  underlying  Nikkei 225 mini options (Friday)",
    ]


def test_json_holds_each_codes_terms_or_its_fault(run):
    status, out, err = run("131090018", "130b", "--on", "2026-07-01", "--near", "30000", "--json")
    good, bad = records(out)
    terms = {
        "family": "option",
        "right": "put",
        "underlying": "18",
        "contract": "2026-09",
        "strikes": ["30000"],
    }
    assert terms.items() <= good["readings"][0].items()
    assert (bad["input"], bad["code"], bad["valid"], bad["position"]) == ("130b", "130B", False, 4)
    assert (status, bad["readings"], err) == (1, [], "1 of 2 codes is invalid\n")


def test_the_reference_date_is_today(run):
    year = datetime.now(JST).year + 1
    _, out, _ = run(f"16{(year + 5) % 10}120018", "--json")
    assert records(out)[0]["readings"][0]["contract"] == f"{year}-12"


def test_an_invalid_code_is_pointed_at_and_stays_text(run):
    status, out, _ = run(stdin=b"7203\n\n72\x1b[2J\n")
    assert status == 1
    assert "72\\x1b[2J: invalid (line 3)\n  ^\n  position 3: " in out
    assert "\x1b" not in out


TABLE = (
    "保有銘柄\r\n\r\n名称,コード,株数\r\n"
    '"トヨタ, 普通株",７２０３,1000\r\nVeritas,130a,2000\r\n国債,3800067.0,3000\r\n'
)


@pytest.mark.parametrize(
    "data",
    [
        b"7203\n130A\n03800067",
        b"\xef\xbb\xbf7203\r\n\r\n130A\r\n03800067\r\n\x1a",
        b"# held\r7203\r130A\r0380 0067\r",
        b"7203 130A 03800067\n",
        b"```\ncode,name\n7203,Toyota Motor\x00\n130A,Veritas In Silico\n03800067,JGB no. 380\n```\n",
        b"7203, 130A, 03800067\n",
        "name,code\nNestlé,7203\nSociété Générale,130A\nété,03800067\n".encode("cp1252"),
        b'Code\n"7,203"\n130A\n3,800,067\n',
        b"sep=;\nISIN;Stock code\nx;7203\n;;\nISIN;Stock code\nx;130A\nx;03800067\n",
        *(
            TABLE.encode(encoding)
            for encoding in ("utf-8", "cp932", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
    ],
)
def test_standard_input_as_people_save_it(run, data):
    status, out, _ = run("--json", stdin=data)
    assert (status, [record["code"] for record in records(out)]) == (0, ["7203", "130A", "03800067"])


@pytest.mark.parametrize(("column", "data"), [("held", b"n,Held\n1000,7203\n"), ("2", b"1000\t7203\n")])
def test_a_chosen_column(run, column, data):
    _, out, _ = run("--json", "--column", column, "130A", "-", stdin=data)
    assert [record["code"] for record in records(out)] == ["130A", "7203"]


@pytest.mark.parametrize(
    ("data", "valid"),
    [
        (b"code,n\n7203,1\n720,2\nJP363340000X\n", [True, False, False]),
        (b"7203\ncode\n6758\n", [True, False, True]),
    ],
)
def test_no_row_is_dropped_in_silence(run, data, valid):
    status, out, _ = run("--json", stdin=data)
    assert (status, [record["valid"] for record in records(out)]) == (1, valid)


@pytest.mark.parametrize(
    ("arguments", "built"),
    [
        ("option underlying=A0 right=CALL contract=2026-06 strike=4600 slot=0", "1410684A0"),
        ("spread underlying=topix contract=2010-12 far-contract=2011-03", "165120105"),
        ("bond issuer=7203 kind=exchangeable series=3", "890037203"),
        ("basket components=bills,coupon", "001050099"),
        ("letter-code ordinal=870", "130C"),
        ("isin first_eleven=jp363340000", "JP3633400001"),
    ],
)
def test_builds_from_terms(run, arguments, built):
    status, out, err = run("--build", *arguments.split())
    assert (status, out) == (0, built + "\n")
    assert "Only the code committee assigns codes" in err


def test_lists_terms_and_underlyings(run):
    assert "underlying= right=put|call contract= strike= [slot=]" in run("--build", "list")[1]
    assert "A0  Gold\n" in run("--underlyings")[1]


@pytest.mark.parametrize(
    ("arguments", "data", "cause"),
    [
        ("", b"\n", "holds no codes"),
        ("", b"PK\x03\x04", "save the sheet as CSV"),
        ("", b"\x89PNG\x01\x02\x00", "not text"),
        ("", b'code,name\n7203,"Toyota\n6758,Sony\n', "quotation marks"),
        ("", b'name,code\n"Toyota,7203\n"Sony",6758\n', "quotation marks"),
        pytest.param("", b"7203\n" * (5 << 20), "over 20 MB", id="huge"),
        ("--column isin", b"code\n7203\n", "no row of headings with 'isin'"),
        ("7203 --on 2026-02-30", b"", "is not a day"),
        ("7203 --near 1,5", b"", "is not a price"),
        ("7203 --near 0", b"", "positive price"),
        ("--build swap", b"", "no kind 'swap'"),
        ("--build future underlying=18", b"", "missing contract"),
        ("--build future month=9", b"", "is not a term here"),
        (
            "--build future underlying=Nikkei-225-mini contract=202609",
            b"",
            "such as 19 for mini Nikkei 225\n",
        ),
        (
            "--build future underlying=26 contract=2026-09-04",
            b"",
            "options only; give a future's underlying, such as 19",
        ),
        ("--build spread underlying=20 contract=2026-09-04", b"", "options only"),
        ("--build jgb series=1_0", b"", "not a whole number"),
    ],
)
def test_unusable_input_is_one_line(run, arguments, data, cause):
    status, out, err = run(*arguments.split(), stdin=data)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


@pytest.mark.parametrize(
    ("arguments", "text", "cause"),
    [
        (
            "",
            "name,price,code\nToyota,2850,7203\nSony Co., Ltd,1500,6758\n",
            "line 3: more cells than headings",
        ),
        ("", "name,price,code,note\nSony Co., Ltd,1500,6758,\n", "line 2: more cells than headings"),
        ("", "name,price,code,\nSony Co., Ltd,1500,6758\n", "line 2: a value has no heading"),
        ("", "code\n7203,6758\n", "line 2: more cells than headings"),
        ("--column 3", "Toyota,2850,7203\nSony Co., Ltd,1500,6758\n", "line 2: more cells than other rows"),
        ("", "Toyota,7203\nname,code\nVeritas,130A\n", "line 1: '7203' stands above"),
        ("", "7203,2850\ncode,price\n130A,537\n", "line 1: '7203' stands above"),
        ("--column held", "Sony,67X8\nname,held\nVeritas,130A\n", "line 1: '67X8' stands above"),
        ("--column 2", "Toyota,JP3633400001\nname,isin\n", "line 1: 'JP3633400001' stands above"),
        (
            "",
            "code,price,,code,price\n7203,2850,,6758,12500\n",
            "line 2: the heading 'code' is in columns 1 and 4",
        ),
    ],
)
def test_rows_that_do_not_fit_the_headings_are_refused(run, arguments, text, cause):
    status, out, err = run(*arguments.split(), stdin=text.encode())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


@pytest.mark.parametrize(
    ("arguments", "text", "note"),
    [
        ("", "name,kind,code\nToyota,cars,7203,\nSony,games,6758,\n", ""),
        ("", "基準日,20260105\nname,code\nToyota,7203\nSony,6758\n", "titles above the headings in line 1"),
        (
            "",
            "name,code,n\nToyota,7203,1\nSony,6758,2\nTotal,,3\nSource: JPX, a, b, c\n",
            "remarks or totals in line 4, 5",
        ),
        ("", "name,code\nToyota,7203\nUnlisted Co.,\nNo code,-\nSony,6758\n", "in line 3, 4"),
        ("", "name,code,n\nToyota,7203,1\nUnlisted,,2\nSony,6758,3\n", "entries with no code in line 3"),
        ("", "日付,コード,区分\n1,7203,a\n2,6758,b\n,,\n　・区分の説明,,\n【ご注意】,,\n", "in line 5, 6"),
        ("", "code,n\n7203,1\n6758,2\n1. Weights are rounded\n", "remarks or totals in line 4"),
        ("", "EDINET Code,Securities Identification Code\nE1,7203\nE2,6758\n", "'Securities Identification"),
        ("--column 3", "code,,code\n1301,,7203\n1332,,6758\n", ""),
    ],
)
def test_an_untidy_table_reads_like_a_clean_one(run, arguments, text, note):
    status, out, err = run("--json", *arguments.split(), stdin=text.encode())
    assert (status, [record["code"] for record in records(out)]) == (0, ["7203", "6758"])
    assert note in err


def test_closed_standard_input_is_one_line(monkeypatch, capsys):
    monkeypatch.setattr(sys, "stdin", None)
    with pytest.raises(SystemExit) as stopped:
        main(["code", "-", "7203"])
    assert (stopped.value.code, "which is closed" in capsys.readouterr().err) == (2, True)


def test_a_future_on_a_line_of_options_is_doubted(run):
    status, out, _ = run("161360026", "--on", "2026-07-01")
    assert (status, "has options only" in out) == (0, True)


def test_a_stock_with_its_exchange_as_vendors_write_it(run):
    words = [
        "7203@1",
        "TSE:7203",
        "TYO: 7203",
        "XTKS/7203",
        "7203-JP",
        "JP.7203",
        "7203.XTKS",
        "７２０３＠３",
    ]
    status, out, _ = run("--json", *words)
    assert (status, [record["code"] for record in records(out)]) == (0, ["7203"] * len(words))
    assert records(run("--json", "169090018@2")[1])[0]["code"] == "169090018"
    assert [run(word)[0] for word in ("HKG:7203", "7203@", "TSE:72")] == [1, 1, 1]


def test_a_workbook_on_standard_input(run):
    book = openpyxl.Workbook()
    for row in (["Holdings"], ["name", "code"], ["Toyota", 7203], ["Veritas", "130A"]):
        book.active.append(row)
    book.save(saved := io.BytesIO())
    status, out, _ = run("--json", stdin=saved.getvalue())
    assert (status, [record["code"] for record in records(out)]) == (0, ["7203", "130A"])


def test_a_code_given_as_an_argument_loads_no_reader_of_files():
    command = [sys.executable, "-X", "importtime", "-m", "flexbus", "code", "7203"]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "flexbus.cli._code_text" in imported
    assert not any(name in imported for name in ("bs4", "_tables", "python_calamine"))
