import io
import struct
import zipfile
from decimal import Decimal as D

import openpyxl
import pytest

from flex_schemas.errors import FlexError
from flex_simulator.lists import ListedIssue, Segment, Size, read_issues, read_prices

PRICES = {"1301": D(2933), "130A": D(537), "4689": D("850.1"), "25935": D(12345)}
ISSUES = (
    ListedIssue("1301", "極洋", Segment.PRIME, industry="0050", size=Size.SMALL_2),
    ListedIssue("1305", "ダイワ上場投信", Segment.ETF),
    ListedIssue("7203", "トヨタ自動車", Segment.PRIME, industry="3700", size=Size.CORE_30),
)
JAPANESE = (
    "日付,コード,銘柄名,市場・商品区分,33業種コード,規模コード\n"
    "20201230,1301.0,極洋,市場第一部（内国株）,50,7\n"
    "20201230,1305,ダイワ上場投信,ETF・ETN,-,-\n"
    "20201230,７２０３,トヨタ自動車,プライム（内国株式）,3700.0,1\n"
)
ENGLISH = (
    "Local Code\tName (English)\tSection/Products\t33 Sector(Code)\tSize Code (New Index Series)\n"
    "1301\t極洋\tFirst Section (Domestic)\t50\t7\n"
    "1305\tダイワ上場投信\tETFs/ ETNs\t-\t-\n"
    "7203\tトヨタ自動車\tPrime Market (Domestic)\t3,700\t1\n"
)
J_QUANTS = (
    ",CODE,COMPANYNAME,SECTOR33CODE,SCALECATEGORY,MARKETCODE\n"
    "0,13010,極洋,0050,TOPIX Small 2,0111\n"
    "1,13050,ダイワ上場投信,,-,0109\n"
    "2,72030,トヨタ自動車,3700,TOPIX Core30,0111\n"
)


@pytest.fixture
def save(tmp_path):
    def save(content, encoding="utf-8"):
        path = tmp_path / "list.dat"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


def workbook(*sheets):
    book = openpyxl.Workbook()
    for cells in sheets:
        sheet = book.create_sheet()
        for place, value in cells.items():
            sheet[place] = value
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp932", "euc_jp"]
)
@pytest.mark.parametrize("text", [JAPANESE, ENGLISH, J_QUANTS], ids=["japanese", "english", "j-quants"])
def test_issues_read_alike_in_any_headings_and_encoding(save, text, encoding):
    assert read_issues(save("上場銘柄一覧\r\n\r\n" + text.replace("\n", "\r\n"), encoding)).issues == ISSUES


@pytest.mark.parametrize(
    "text",
    [
        "code,base_price\n1301,2933\n130A,537\n4689,850.1\n25935,12345\n",
        'Prices\n\n終値（円）,銘柄コード\n"2,933",1301\n\n５３７,130a0\n¥850.10,="4689"\n"12,345円",25935',
        "sep=;\nCode;Close\n1301;2.933\n130A;537\n4689;850,1\n25935;12.345,00\n",
    ],
)
def test_prices_read_alike(save, text):
    assert read_prices(save(text)).prices == PRICES


def test_a_workbook_with_a_cover_sheet_and_a_title(save):
    cells = {"B2": "Prices", "B4": "Code", "C4": "Price", "B5": 4689, "C5": 850.0999999999999, "B7": "130A"}
    listed = read_prices(save(workbook({"A1": "Read me"}, cells)))
    assert listed.prices == {"4689": D("850.1"), "130A": None}
    assert "no price in row 7" in listed.notes[0]


def test_what_is_passed_over_is_noted(save):
    listed = read_prices(save("code,price\n1301,2933\n1301,2933\nTotal,5866\nSource: the exchange\n"))
    assert listed.prices == {"1301": 2933}
    assert [note.split(": ")[1] for note in listed.notes] == [
        "passed over remarks or totals in row 4, 5",
        "passed over exact repeats in row 3",
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("code,price\n", "no issues"),
        ("code,volume\n1301,5\n", "no row of headings.*base_price.*'volume'"),
        ("code,price\n1301,5\n72O3,5\n", "row 3: '72O3'"),
        ("code,price\n,5\n", "no issues.*row 2"),
        ("code,price\n7203,5\n,1301,5\n", "row 3: more cells than headings"),
        ("code,price\n1301,5\n".encode("utf-16-le"), "UTF-16 with a byte order mark"),
        ("code,price\n1301,2,933\n", "row 2: more cells than headings"),
        ("code;price\n1301;2.933\n", "row 2.*thousands or decimals"),
        ("code,price\n1301,0\n", "row 2.*between 1 and"),
        ("code,price\n1301,1e99\n", "row 2.*between 1 and"),
        ("code,price\n1301,#DIV/0!\n", "row 2.*not a price"),
        ("code,price\n1301,5\n13010,6\n", "row 3.*row 2 says otherwise"),
        ('code,price,note\n1301,5,"open\n1332,6,x\n', "row 2.*quotation mark"),
        (b"code,price\n1301,5\n\x81\x20", "is not text"),
        (b"\xd0\xcf\x11\xe0 and no more", "cannot be read as a workbook"),
        (b"PK\x03\x04 and no more", "damaged"),
    ],
)
def test_a_bad_price_list_is_refused_with_its_row_and_cause(save, content, cause):
    with pytest.raises(FlexError, match=cause):
        read_prices(save(content))


def test_euc_jp_that_is_also_valid_code_page_932_keeps_its_names(save):
    assert read_issues(save("code,name\n7203,トヨタ\n", "euc_jp")).issues[0].name == "トヨタ"
    assert read_issues(save("code,name\n7203,ﾄﾖﾀ\n", "cp932")).issues[0].name == "ﾄﾖﾀ"


@pytest.mark.parametrize("market", ["名証1部", "Nagoya 2nd Section", "福証 Q-Board", "札幌"])
def test_another_exchanges_market_is_not_taken_for_tokyos(save, market):
    with pytest.raises(FlexError, match=r"row 3.*is not a Tokyo market; take"):
        read_issues(save(f"code,market\n7203,東証1部・名証1部\n1766,{market}\n"))


@pytest.mark.parametrize("column", ["market", "industry", "size", "isin", "trading unit"])
def test_a_bad_cell_of_an_issue_is_named(save, column):
    with pytest.raises(FlexError, match=rf"row 2 \(1301\): {column} 'odd' is not"):
        read_issues(save(f"code,{column}\n1301,odd\n"))


def test_files_that_would_exhaust_memory_are_refused(save):
    with pytest.raises(FlexError, match="over 20 MB"):
        read_issues(save(b"1" * (21 << 20)))
    with pytest.raises(FlexError, match="far outside"):
        read_issues(save(workbook({"A1": "code", "XFD1048576": 1})))
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", bytes(101 << 20))
    with pytest.raises(FlexError, match="unpacks to over 100 MB"):
        read_issues(save(buffer.getvalue()))


@pytest.mark.parametrize(
    ("name", "count"), [("data_j_2020-12-30.xls", 4088), ("data_j_2025-04-30.xls", 4415)]
)
def test_the_exchanges_own_workbooks(shared_data, name, count):
    listed = read_issues(shared_data / name)
    assert (len(listed.issues), listed.notes) == (count, ())
    assert ISSUES[2] in listed.issues
    assert all(issue.segment for issue in listed.issues)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("code,price,note\n7203,2,850,\n", "row 2.*more cells than headings.*'2,850'"),
        ("code,price,note\n1332,537,ok\n7203,2,850,\n", "row 3.*more cells than headings.*'2,850'"),
        ("code,price,volume\n1332,537,10,\n7203,2,850,,\n", "row 3.*more cells than headings"),
        ("code,price,note\n1332,537,\n9432,150,1,\n", "row 3.*'150,1' may be one value"),
        ("code,price,\n7203,2,850\n1332,537,\n", "row 2.*no heading.*'2,850'"),
        ("code,price,,note\n7203,2,850,\n", "row 2.*no heading.*'2,850'"),
        ("code,price,note\n7203,2,850\n", "row 2.*'2,850' may be one price"),
        ("code,price,why\n7203,2,850\n1332,537\n", "row 2.*'2,850' may be one price"),
        ("7203,2850\ncode,price\n1301,2933\n", "row 1: '7203' stands above the headings"),
        ("Prices\nSony,67X8,5\nname,code,price\nx,1301,5\n", "row 2: '67X8' stands above"),
        ("2002,1800\ncode,price\n1301,2933\n", "row 1: '2002' stands above"),
        (workbook({"A1": 7203, "B1": 5, "A2": "code", "B2": "price"}), "row 1: '7203' stands above"),
        ("code,price,,code,price\n7203,2850,,6758,12500\n", "row 2.*'code' is in columns 1 and 4"),
        ("code,price,code.1,price.1\n7203,2850,6758,12500\n", "row 2.*'code' is in columns 1 and 3"),
        ("code,終値,終値(円)\n7203,2850,2900\n", "row 2.*'終値' is in columns 2 and 3"),
    ],
    ids=lambda value: value if isinstance(value, str) else "workbook",
)
def test_rows_that_do_not_fit_the_headings_are_refused(save, content, cause):
    with pytest.raises(FlexError, match=cause):
        read_prices(save(content))


def test_a_name_cut_at_its_comma_is_refused(save):
    with pytest.raises(FlexError, match=r"row 2.*'Toyota Co.,Ltd.' may be one value"):
        read_issues(save("code,name,memo\n7203,Toyota Co., Ltd.,\n"))
    with pytest.raises(FlexError, match=r"row 2.*'Ltd.' has been cut from a name"):
        read_issues(save("code,name,memo\n7203,Toyota Co., Ltd.\n"))


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("code,price\n1332,537,\n7203,2850,,\n", None),
        ("code,price,\n1332,537,\n7203,2850\n,,\n", None),
        ("code,price,note\n1332,537,ok\n7203,2850,ok,\n", None),
        ("code,name,kind,price,lot\n1332,Nissui,fish,537,100,\n7203,Toyota,cars,2850,100,\n", None),
        ("code,price,volume\n1332,537,100\n7203,2850,5000\n", None),
        ("code,name,code,name,price\n1332,a,1332,b,537\n7203,c,7203,d,2850\n", None),
        ("2026 prices,\n2026-01-05,\ncode,price\n1332,537\n7203,2850\n", None),
        ("2026\ncode,price\n1332,537\n7203,2850\n", "titles above the headings in row 1"),
        ("件数,4415\nprice,code\n537,1332\n2850,7203\n", "titles above the headings in row 1"),
        ("code,price,\n1332,537,checked\n7203,2850,\n", "values with no heading in row 2"),
        ("code,price\n1332,537\n7203,2850\n2021年5月14日現在\nSource: JPX, Tokyo, Japan\n", "in row 4, 5"),
        ("code,price,,ticker\n1332,537,,6758\n7203,2850,,\n", "read the column 'code', and not 'ticker'"),
    ],
)
def test_harmless_untidiness_reads_like_a_clean_list(save, text, note):
    listed = read_prices(save(text))
    assert listed.prices == {"1332": 537, "7203": 2850}
    assert [note in said for said in listed.notes] == ([True] if note else [])


def old_workbook(*records):
    """An xls file whose one sheet has the heading `code`, 7203 under it, and then these BIFF records."""

    def record(kind, body=b""):
        return struct.pack("<HH", kind, len(body)) + body

    def book(sheet_at):
        sheet = record(0x85, struct.pack("<IHBB", sheet_at, 0, 1, 0) + b"S")
        return record(0x809, struct.pack("<HH12x", 0x600, 5)) + sheet + record(0x0A)

    cells = [
        (0x204, struct.pack("<4HB", 0, 0, 0, 4, 0) + b"code"),
        (0x203, struct.pack("<3Hd", 1, 0, 0, 7203)),
    ]
    sheet = [(0x809, struct.pack("<HH12x", 0x600, 0x10)), *cells, *records, (0x0A, b"")]
    stream = book(len(book(0))) + b"".join(record(*one) for one in sheet)
    head = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack(
        "<16x5H6x10i", 0x3E, 3, 0xFFFE, 9, 6, 0, 1, 1, 0, 4096, -2, 0, -2, 0, 0
    )
    sectors = struct.pack("<10i", -3, -2, *range(3, 10), -2)
    entries = b"".join(
        struct.pack("<64sHBB3i36xiQ", name.encode("utf-16-le"), 2 * len(name) + 2, kind, 1, -1, -1, *rest)
        for name, kind, *rest in (("Root Entry", 5, 1, -2, 0), ("Workbook", 2, -1, 2, 4096))
    )
    tables = head.ljust(512, b"\xff") + sectors.ljust(512, b"\xff") + entries.ljust(512, b"\0")
    return tables + stream.ljust(4096, b"\0")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("code\n7203\n#N/A\n6758\n", "row 3: '#N/A' is a spreadsheet's error, not a code"),
        ("code,name\n7203,a\n#NUM!,b\n", "row 3: '#NUM!' is a spreadsheet's error"),
        ("code,name\n7203,#REF!\n", "row 2.*'#REF!' is a spreadsheet's error, not a name"),
        ("name,code\n#N/A,720\n", "row 2: '720'"),
        (workbook({"A1": "code", "A2": 7203, "A3": "#N/A"}), "row 3: '#N/A' is a spreadsheet's error"),
        (workbook({"A1": "code", "B1": "isin", "A2": 7203, "B2": "#REF!"}), "row 2.*not an isin"),
        (workbook({"A1": "code", "A2": 7203, "A3": "=7000+1"}), "row 3: the code is a formula with no saved"),
        (old_workbook((0x205, struct.pack("<3HBB", 2, 0, 0, 0x2A, 1))), "row 3: .* spreadsheet's error"),
        (
            old_workbook((0x06, struct.pack("<3HBxB3xH6xHBB", 2, 0, 0, 2, 0x17, 0xFFFF, 2, 0x1C, 0x17))),
            "row 3: .* spreadsheet's error",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "workbook",
)
def test_a_spreadsheets_error_is_not_a_blank(save, content, cause):
    with pytest.raises(FlexError, match=cause):
        read_issues(save(content))


def test_no_price_is_invented_for_an_error(save):
    for content in (
        "code,price\n7203,#N/A\n",
        workbook({"A1": "code", "B1": "price", "A2": 7203, "B2": "#REF!"}),
    ):
        with pytest.raises(FlexError, match=r"row 2 \(7203\).*spreadsheet's error, not a price"):
            read_prices(save(content))


def test_errors_outside_the_list_do_no_harm(save):
    listed = read_prices(save("code,price,change\n7203,2850,#DIV/0!\n,#N/A,#N/A\nN/A\nTotal,#N/A\n"))
    assert listed.prices == {"7203": 2850}
    assert listed.notes[0].endswith("remarks or totals in row 3, 4, 5")


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_never_read(save, state):
    book = openpyxl.Workbook()
    old, today = book.active, book.create_sheet("today")
    for sheet, price in ((old, 1000), (today, 2850)):
        sheet.append(["code", "price"])
        sheet.append([7203, price])
    old.sheet_state, book.active = state, 1
    book.save(path := save(""))
    assert read_prices(path).prices == {"7203": 2850}
    today["B1"] = "prise"
    book.save(path)
    with pytest.raises(FlexError, match="only the hidden sheet 'Sheet'"):
        read_prices(path)


def price_list(delimiter, *prices):
    rows = [("code", "price"), *enumerate(prices, 1301)]
    return "".join(f'{code}{delimiter}"{price}"\n' for code, price in rows)


@pytest.mark.parametrize(
    ("delimiter", "prices", "cause"),
    [
        (",", ("2,933", "537", "1,50"), "row 4.*'1,50' is not a price"),
        (",", ("2933", "1,50"), "row 3.*'1,50' is not a price"),
        (",", ("2,933", "1,50", "12,34"), "row 2.*beside row 3's '1,50' could be thousands or decimals"),
        (";", ("2,933", "1,50"), "row 2.*thousands or decimals"),
        (";", ("2,933", "1234,567"), "row 2.*thousands or decimals"),
        (";", ("2.933", "12.500", "1.50"), "row 2.*thousands or decimals"),
        (";", ("2.933", "850,1", "150,5", "1.50"), "row 5.*'1.50' is not a price"),
        (",", ("2850 2900",), "row 2.*is not a price"),
    ],
)
def test_a_slip_in_one_price_changes_no_other(save, delimiter, prices, cause):
    with pytest.raises(FlexError, match=cause):
        read_prices(save(price_list(delimiter, *prices)))


@pytest.mark.parametrize(
    ("delimiter", "prices"),
    [
        (",", ("2,933", "150.1", "1,200.5")),
        (",", ("2.933", "150,1", "1.200,5")),
        (",", ("2933.000", "150.100", "1200.500")),
        (";", ("2 933", "150,1", "1\u00a0200,5")),
    ],
)
def test_either_decimal_mark_is_read(save, delimiter, prices):
    listed = read_prices(save(price_list(delimiter, *prices)))
    assert list(listed.prices.values()) == [2933, D("150.1"), D("1200.5")]


def test_a_workbooks_number_is_never_in_doubt(save):
    cells = {"A1": "code", "B1": "price", "A2": 9432, "B2": 150.125}
    assert read_prices(save(workbook(cells))).prices == {"9432": D("150.125")}
