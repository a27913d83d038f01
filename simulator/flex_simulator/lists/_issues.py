"""A list of issues: JPX's, J-Quants' or EDINET's, an export of flexbus's, or one's own."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from enum import StrEnum
from functools import cache, partial
from pathlib import Path

from flex_schemas._tables import squash
from flex_schemas.errors import FlexError
from flex_schemas.records import Classification, Exchange, Index, Industry
from flex_simulator.lists._records import ELSEWHERE, TOKYO, Record, read_table


class Segment(StrEnum):
    """A market or kind of product. The first three also stand for their forerunners until April 2022."""

    PRIME = "prime"
    STANDARD = "standard"
    GROWTH = "growth"
    JASDAQ_STANDARD = "jasdaq_standard"
    JASDAQ_GROWTH = "jasdaq_growth"
    PRO = "pro"
    ETF = "etf"
    REIT = "reit"
    EQUITY_CONTRIBUTION = "equity_contribution"
    CONVERTIBLE = "convertible"


class Size(StrEnum):
    """A TOPIX size class."""

    CORE_30 = "core30"
    LARGE_70 = "large70"
    MID_400 = "mid400"
    SMALL_1 = "small1"
    SMALL_2 = "small2"


@dataclass(frozen=True, slots=True)
class ListedIssue:
    """What a list says of an issue. None is what it does not say."""

    code: str
    name: str | None = None
    segment: Segment | None = None
    foreign: bool = False
    industry: str | None = None
    size: Size | None = None
    isin: str | None = None
    trading_unit: int | None = None
    exchange: Exchange = Exchange.XTKS


@dataclass(frozen=True)
class IssueList:
    """A list's issues in its order, and what was passed over."""

    issues: tuple[ListedIssue, ...]
    notes: tuple[str, ...] = ()
    #: The headings of the columns that are not read.
    unread: tuple[str, ...] = ()


_HEADINGS = {
    "name": (
        *("name", "銘柄名", "銘柄名称", "会社名", "名称", "銘柄", "company name", "CoName", "issue name"),
        *("name (English)", "CompanyNameEnglish", "CoNameEn", "company", "提出者名", "submitter name"),
    ),
    "market": (
        *("market", "市場・商品区分", "市場区分", "市場", "section/products", "segment", "section"),
        *("MarketCodeName", "MktNm", "MarketCode", "Mkt"),
    ),
    "industry": (
        *("33業種コード", "業種コード", "industry code", "33 Sector(Code)", "Sector33Code", "S33"),
        "industry",
    ),
    "size": (
        *("size", "規模コード", "規模区分", "size code", "Size Code (New Index Series)"),
        *("Size (New Index Series)", "ScaleCategory", "ScaleCat", "ニューインデックス区分"),
        *("New Index Series Code", "New Index Series"),
    ),
    "isin": ("isin", "ISINコード", "isin code"),
    "trading_unit": ("trading unit", "売買単位", "単元株数", "lot size"),
    "classification": ("classification",),
    "indices": ("indices",),
}
#: Quote screens and brokers cut a market's name to a letter or three: 東証プ, 東P, 東証PRM.
_SHORT = "^(東証?|tse|tokyo)({})$"
#: Words in a market's name. The first match wins, so the narrower come first.
_SEGMENT_WORDS: Mapping[Segment, str] = {
    Segment.JASDAQ_GROWTH: "(jasdaq|jq).*(グロース|growth)|^0?107$",
    Segment.JASDAQ_STANDARD: "jasdaq|jq|ジャスダック|^0?106$",
    Segment.ETF: "etf|etn|" + _SHORT.format("e"),
    Segment.REIT: "reit|リート|ファンド|fund|" + _SHORT.format("r"),
    Segment.EQUITY_CONTRIBUTION: "出資証券|contribution",
    Segment.PRO: "promarket|プロマーケット|^pro$|^0?105$|" + _SHORT.format("pro|プロ"),
    Segment.PRIME: "プライム|prime|[一1]部|1st|first|^0?1[01]1$|^プ$|" + _SHORT.format("プ|p|prm|[一1]"),
    Segment.STANDARD: "スタンダード|standard|[二2]部|2nd|second|^0?1[01]2$|^ス$|"
    + _SHORT.format("ス|s|std|[二2]"),
    Segment.GROWTH: "グロース|growth|マザーズ|mothers|^0?104$|^0?113$|^グ$|" + _SHORT.format("グ|g|grt|マ|m"),
}
#: The other exchanges name their markets as Tokyo does. An issue that Tokyo lists too may name both.
_ELSEWHERE = "|".join(ELSEWHERE.values())
#: flexbus's own names for the markets that the words above do not find.
_CLASSIFICATIONS: Mapping[str, Segment] = {
    Classification.CENTREX: Segment.GROWTH,
    Classification.Q_BOARD: Segment.GROWTH,
    Classification.AMBITIOUS: Segment.GROWTH,
    Classification.REGIONAL_EQUITY: Segment.STANDARD,
    Classification.INVESTMENT_TRUST: Segment.ETF,
    Classification.INVESTMENT_CERTIFICATE: Segment.REIT,
    Classification.PREFERRED_SHARE: Segment.EQUITY_CONTRIBUTION,
}
_SYMBOLS = frozenset(Classification)
#: The first index that holds an issue gives its size.
_SIZE_INDICES = {
    Index.TOPIX_CORE30: Size.CORE_30,
    Index.TOPIX_LARGE70: Size.LARGE_70,
    Index.TOPIX_MID400: Size.MID_400,
    Index.TOPIX_1000: Size.SMALL_1,
    Index.TOPIX_SMALL: Size.SMALL_2,
}
#: J-Quants puts every kind of fund under "other".
_OTHER = frozenset(map(squash, ("その他", "other", "others", "0109", "109")))
_INDUSTRY_CODES = {industry.value: industry.code for industry in Industry}
_SIZE_CODES = {"1": Size.CORE_30, "2": Size.LARGE_70, "4": Size.MID_400, "6": Size.SMALL_1, "7": Size.SMALL_2}


def read_issues(path: str | Path) -> IssueList:
    """Read a workbook or delimited text with a column of codes, and any of the other known columns."""
    table = read_table(Path(path), _HEADINGS)
    return IssueList(tuple(map(_issue, table.records)), tuple(table.notes), tuple(table.unread))


def _issue(record: Record) -> ListedIssue:
    name = re.sub(r"[\x00-\x1f\x7f]+", " ", record.text("name")).strip()
    segment, foreign = _segment(record, name)
    indices = record.text("indices").split(",")
    by_index = next((size for index, size in _SIZE_INDICES.items() if index in indices), None)
    return ListedIssue(
        code=record.code,
        name=name or None,
        segment=segment,
        foreign=foreign,
        industry=record.parse("industry", _industry),
        size=record.parse("size", _size) or by_index,
        isin=record.parse("isin", _isin),
        trading_unit=record.parse("trading_unit", _trading_unit),
        exchange=record.exchange,
    )


def _segment(record: Record, name: str) -> tuple[Segment | None, bool]:
    if len(record.code) > 5:
        return Segment.CONVERTIBLE, False
    if market := record.parse("market", partial(_market, in_tokyo=record.exchange is Exchange.XTKS)):
        return market[0] or _fund(name), market[1]
    # Other lists may mean something else by this heading, so only flexbus's own words are read.
    symbol = record.text("classification").lower()
    kind = symbol.removesuffix("_foreign")
    return _CLASSIFICATIONS.get(kind) or _segment_in(squash(kind) if kind in _SYMBOLS else ""), kind != symbol


def _segment_in(words: str) -> Segment | None:
    return next((segment for segment, pattern in _SEGMENT_WORDS.items() if re.search(pattern, words)), None)


@cache
def _market(text: str, in_tokyo: bool) -> tuple[Segment | None, bool]:
    words = squash(_whole(text))
    if words in _OTHER:
        return None, False
    if in_tokyo and re.search(_ELSEWHERE, words) and not re.search(TOKYO, words):
        raise FlexError("is not a Tokyo market; take the other exchanges' issues out of the list")
    if segment := _segment_in(words):
        return segment, "外国" in words or "foreign" in words
    if not in_tokyo:  # the simulator has no names for the other exchanges' own markets
        return Segment.STANDARD, False
    raise FlexError("is not a Tokyo market that we know, such as プライム（内国株式）, Standard or ETF")


def _fund(name: str) -> Segment:
    if "出資証券" in name or name in ("日本銀行", "信金中央金庫"):
        return Segment.EQUITY_CONTRIBUTION
    return Segment.REIT if "投資法人" in name else Segment.ETF


def _whole(text: str) -> str:
    """A whole number without the decimals, separators or exponent that a spreadsheet gave it."""
    if re.fullmatch(r"[0-9]([.,][0-9]{1,15})?[eE]\+?0?[0-9]", text):
        return f"{Decimal(text.replace(',', '.')).normalize():f}"
    return re.sub(r"(?<=[0-9])[,. ](?=[0-9]{3}\b)", "", re.sub(r"[.,]00?$", "", text))


def _industry(text: str) -> str | None:
    if text in _INDUSTRY_CODES:
        return _INDUSTRY_CODES[text] or None
    if not re.fullmatch("[0-9]{2,4}", digits := _whole(text)):
        raise FlexError("is not one of the 33 industries' codes, such as 3700")
    return digits.zfill(4)


@cache
def _size(text: str) -> Size:
    words = squash(_whole(text)).removeprefix("topix")
    try:
        return _SIZE_CODES.get(words) or Size(words)
    except ValueError:
        raise FlexError("is not a size code (1, 2, 4, 6 or 7) or a class such as TOPIX Core30") from None


def _isin(text: str) -> str:
    if not re.fullmatch("[A-Z]{2}[A-Z0-9]{9}[0-9]", isin := text.upper()):
        raise FlexError("is not an ISIN, such as JP3633400001")
    return isin


def _trading_unit(text: str) -> int:
    if not re.fullmatch("[1-9][0-9]{0,9}", digits := _whole(text.rstrip("株口"))):
        raise FlexError("is not a number of shares, such as 100")
    return int(digits)
