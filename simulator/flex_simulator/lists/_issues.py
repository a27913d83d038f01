"""A list of issues: JPX's workbook in Japanese or English, J-Quants' listing, or one's own."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from functools import cache
from pathlib import Path

from flex_schemas.errors import FlexError
from flex_simulator.lists._table import Record, read_table, squash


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
    """What a list says of a Tokyo issue. None is what it does not say."""

    code: str
    name: str | None = None
    segment: Segment | None = None
    foreign: bool = False
    industry: str | None = None
    size: Size | None = None
    isin: str | None = None
    trading_unit: int | None = None


@dataclass(frozen=True)
class IssueList:
    """A list's issues in its order, and what was passed over."""

    issues: tuple[ListedIssue, ...]
    notes: tuple[str, ...] = ()


_HEADINGS = {
    "name": (
        *("name", "銘柄名", "銘柄名称", "会社名", "名称", "銘柄", "company name", "CoName", "issue name"),
        *("name (English)", "CompanyNameEnglish", "CoNameEn", "company"),
    ),
    "market": (
        *("market", "市場・商品区分", "市場区分", "市場", "section/products", "segment", "section"),
        *("MarketCodeName", "MktNm", "MarketCode", "Mkt"),
    ),
    "industry": (
        "industry",
        "33業種コード",
        "業種コード",
        "industry code",
        "33 Sector(Code)",
        "Sector33Code",
        "S33",
    ),
    "size": (
        *("size", "規模コード", "規模区分", "size code", "Size Code (New Index Series)"),
        *("Size (New Index Series)", "ScaleCategory", "ScaleCat"),
    ),
    "isin": ("isin", "ISINコード", "isin code"),
    "trading_unit": ("trading unit", "売買単位", "単元株数", "lot size"),
}
#: Words in a market's name. The first match wins, so the narrower come first.
_SEGMENT_WORDS: Mapping[Segment, str] = {
    Segment.JASDAQ_GROWTH: "(jasdaq|jq).*(グロース|growth)|^0?107$",
    Segment.JASDAQ_STANDARD: "jasdaq|jq|ジャスダック|^0?106$",
    Segment.ETF: "etf|etn",
    Segment.REIT: "reit|リート|ファンド|fund",
    Segment.EQUITY_CONTRIBUTION: "出資証券|contribution",
    Segment.PRO: "promarket|プロマーケット|^pro$|^0?105$",
    Segment.PRIME: "プライム|prime|[一1]部|1st|first|^0?1[01]1$",
    Segment.STANDARD: "スタンダード|standard|[二2]部|2nd|second|^0?1[01]2$",
    Segment.GROWTH: "グロース|growth|マザーズ|mothers|^0?104$|^0?113$",
}
#: The other exchanges name their markets as Tokyo does. An issue that Tokyo lists too may name both.
_ELSEWHERE = "名証|名古屋|福証|福岡|札証|札幌|nagoya|fukuoka|sapporo"
_TOKYO = "東証|東京|tokyo|tse"
#: J-Quants puts every kind of fund under "other".
_OTHER = frozenset(map(squash, ("その他", "other", "others", "0109", "109")))
_SIZE_CODES = {"1": Size.CORE_30, "2": Size.LARGE_70, "4": Size.MID_400, "6": Size.SMALL_1, "7": Size.SMALL_2}


def read_issues(path: str | Path) -> IssueList:
    """Read a workbook or delimited text with a column of codes, and any of the other known columns."""
    table = read_table(Path(path), _HEADINGS)
    return IssueList(tuple(map(_issue, table.records)), tuple(table.notes))


def _issue(record: Record) -> ListedIssue:
    name = re.sub(r"[\x00-\x1f\x7f]+", " ", record.text("name"))
    segment, foreign = record.parse("market", _market) or (None, False)
    if segment is None and record.text("market"):
        segment = _fund(name)
    return ListedIssue(
        code=record.code,
        name=name or None,
        segment=segment,
        foreign=foreign,
        industry=record.parse("industry", _industry),
        size=record.parse("size", _size),
        isin=record.parse("isin", _isin),
        trading_unit=record.parse("trading_unit", _trading_unit),
    )


@cache
def _market(text: str) -> tuple[Segment | None, bool]:
    words = squash(_whole(text))
    if words in _OTHER:
        return None, False
    if re.search(_ELSEWHERE, words) and not re.search(_TOKYO, words):
        raise FlexError("is not a Tokyo market; take the other exchanges' issues out of the list")
    for segment, pattern in _SEGMENT_WORDS.items():
        if re.search(pattern, words):
            return segment, "外国" in words or "foreign" in words
    raise FlexError("is not a Tokyo market that we know, such as プライム（内国株式）, Standard or ETF")


def _fund(name: str) -> Segment:
    if "出資証券" in name or name in ("日本銀行", "信金中央金庫"):
        return Segment.EQUITY_CONTRIBUTION
    return Segment.REIT if "投資法人" in name else Segment.ETF


def _whole(text: str) -> str:
    """A whole number without the decimals and separators that a spreadsheet gave it."""
    return re.sub(r"(?<=[0-9])[,. ](?=[0-9]{3}\b)", "", re.sub(r"[.,]00?$", "", text))


def _industry(text: str) -> str:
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
