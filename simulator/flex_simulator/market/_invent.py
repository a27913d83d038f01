"""Makes up issues, and whatever a list leaves unsaid."""

from datetime import date
from decimal import Decimal
from itertools import cycle
from random import Random
from typing import NamedTuple

from msgspec.structs import replace

from flex_schemas.codes import complete_isin, letter_code
from flex_schemas.errors import FlexError
from flex_schemas.records import Exchange, Industry, MarginType
from flex_simulator.lists import Segment, Size
from flex_simulator.market._famous import FAMOUS
from flex_simulator.market._listing import Listing, wire_name
from flex_simulator.market._tags import RESTRUCTURED


class _Kind(NamedTuple):
    share: int
    segment: Segment
    exchange: Exchange = Exchange.XTKS
    sign: str = ""
    foreign: bool = False
    #: The end of the code of a second security of a company that is already there.
    reserved: str = ""


#: The market's make-up, in issues of 4,400. Even a small market has one of each of the first few.
_KINDS = (
    _Kind(12, Segment.CONVERTIBLE),
    _Kind(150, Segment.STANDARD, Exchange.XNGO),
    _Kind(60, Segment.STANDARD, Exchange.XFKA),
    _Kind(35, Segment.STANDARD, Exchange.XSAP),
    _Kind(330, Segment.ETF),
    _Kind(60, Segment.REIT, sign="Ｒ－"),
    _Kind(1570, Segment.PRIME),
    _Kind(520, Segment.GROWTH, sign="Ｍ－"),
    _Kind(850, Segment.STANDARD),
    _Kind(620, Segment.JASDAQ_STANDARD, sign="Ｊ－"),
    _Kind(35, Segment.JASDAQ_GROWTH, sign="Ｊ－"),
    _Kind(100, Segment.PRO, sign="Ｐ－"),
    _Kind(15, Segment.GROWTH, Exchange.XNGO, "Ｃ－"),
    _Kind(15, Segment.GROWTH, Exchange.XFKA, "Ｑ－"),
    _Kind(10, Segment.GROWTH, Exchange.XSAP, "Ａ－"),
    _Kind(4, Segment.STANDARD, foreign=True),
    _Kind(10, Segment.ETF, foreign=True),
    _Kind(2, Segment.PRIME, reserved="5"),
    _Kind(2, Segment.CONVERTIBLE, Exchange.XNGO),
)
_PRIME_SIZES = {Size.CORE_30: 22, Size.LARGE_70: 70, Size.MID_400: 400, Size.SMALL_1: 500, Size.SMALL_2: 600}
_INDUSTRIES = [industry.code for industry in Industry if industry.code not in ("", "9999")]
_MARGINS = (MarginType.LOAN_ISSUE, MarginType.MARGIN_ISSUE, MarginType.MARGIN_ISSUE)

_PLACES = (
    "朝凪 青嶺 東雲 北斗 若葉 白鷺 銀嶺 常磐 水穂 桜野 千鳥 高砂 明星 翠光 八雲 ｱｵｿﾞﾗ ミライ ヒカリ ＮＥＯ ｻｸﾗ"
)
_REGIONS = ("", "", "", "新", "東", "西", "南", "北", "中央", "第一")
_TRADES = "工業 電機 商事 化学 製作 建設 食品 製薬 物産 運輸 精機 通信 産業 技研 ＨＤ ﾃｯｸ ｼｽﾃﾑ ラボ"
#: Each has one of NEC's or IBM's additions to Shift JIS. In 表, 能 and ソ the second byte is a backslash.
_CP932_NAMES = ("髙嶺表装", "宮﨑能力開発", "㈱ソラ技研", "未来Ⅲ号", "①番館ＨＤ", "德山～ﾃｯｸ")
_FUND_ENDINGS = {Segment.ETF: "ＥＴＦ", Segment.REIT: "リート"}
#: The median price, and the spread of its logarithm.
_PRICES = {Segment.ETF: (4000, 1.2), Segment.REIT: (150_000, 0.6), Segment.CONVERTIBLE: (105, 0.08)}
_STOCK_PRICES = (1400, 1.0)

_LETTER_CODES_BEGAN = date(2024, 1, 1)
_LETTER_CODES = 33_000
_LETTER_CODE_SHARE = 0.05
_BOND_UNIT = 100_000


def invent_isin(code: str) -> str:
    """An ISIN of the range kept for users' own purposes, so that it is nobody's."""
    if len(code) <= 5:
        return complete_isin(f"JP4{code[:4]}0{code[4:]:0<3}")
    return complete_isin(f"JP4{code[-4:]}{code[0]}{code[2:5]}")


def is_fund(segment: Segment) -> bool:
    return segment in (Segment.ETF, Segment.REIT)


def with_cp932_names(listings: list[Listing]) -> list[Listing]:
    """Every fifth invented company is renamed, wherever it is listed."""
    famous = {issue.code for issue in FAMOUS}
    codes = dict.fromkeys(
        issue.code
        for issue in listings
        if not (issue.code in famous or issue.is_bond or is_fund(issue.segment))
    )
    names = dict(zip(list(codes)[::5], cycle(_CP932_NAMES)))
    return [replace(issue, name=names.get(issue.code, issue.name)) for issue in listings]


class Inventor:
    """Draws from one seeded stream, and never hands out a code twice."""

    def __init__(self, random: Random, day: date, taken: set[str]) -> None:
        self._random = random
        self._day = day
        self._taken = taken
        self._numbers = [str(number) for number in range(1302, 10_000)]
        random.shuffle(self._numbers)
        self._letters_used = 0
        self._places, self._trades = _PLACES.split(), _TRADES.split()

    def market(self, size: int) -> list[Listing]:
        """`size` issues, the famous among them."""
        listings = [issue.priced(issue.price, self._day) for issue in FAMOUS[: max(1, size // 5)]]
        self._taken.update(issue.code for issue in FAMOUS)
        wanted = size - len(listings)
        kinds = list(_KINDS[:wanted])
        kinds += self._random.choices(_KINDS, [kind.share for kind in _KINDS], k=wanted - len(kinds))
        companies: list[Listing] = []
        for kind in kinds:
            listing = self._offshoot(kind, companies) or self._issue(kind)
            if listing.exchange is Exchange.XTKS and listing.size in (Size.SMALL_1, Size.SMALL_2):
                companies.append(listing)
            listings.append(listing)
        return listings

    def newcomer(self, code: str | None) -> Listing:
        """A company about to be listed."""
        return self._issue(_Kind(0, Segment.GROWTH, sign="Ｍ－"), code or self._code(recent=True))

    def name(self, segment: Segment) -> str:
        choose = self._random.choice
        return choose(_REGIONS) + choose(self._places) + (_FUND_ENDINGS.get(segment) or choose(self._trades))

    def price(self, segment: Segment) -> Decimal:
        median, spread = _PRICES.get(segment, _STOCK_PRICES)
        return Decimal(round(100 * median * self._random.lognormvariate(0, spread))) / 100

    def industry(self, segment: Segment) -> str | None:
        return None if is_fund(segment) else self._random.choice(_INDUSTRIES)

    def trading_unit(self, segment: Segment) -> int:
        if segment is Segment.ETF:
            return self._random.choice((1, 10))
        return {Segment.REIT: 1, Segment.CONVERTIBLE: _BOND_UNIT}.get(segment, 100)

    def margin(self, segment: Segment) -> MarginType:
        unlendable = segment in (Segment.PRO, Segment.CONVERTIBLE)
        return MarginType.NEITHER if unlendable else self._random.choice(_MARGINS)

    def _code(self, recent: bool = False) -> str:
        lettered = self._day >= _LETTER_CODES_BEGAN and (recent or self._random.random() < _LETTER_CODE_SHARE)
        while True:
            if self._numbers and not lettered:
                code = self._numbers.pop()
            elif self._letters_used < _LETTER_CODES:
                code = letter_code(self._letters_used)
                self._letters_used += 1
            else:
                raise FlexError("the market has used up every stock code; invent fewer issues")
            if code not in self._taken:
                self._taken.add(code)
                return code

    def _issue(self, kind: _Kind, code: str | None = None) -> Listing:
        segment = kind.segment
        code = code or self._code()
        # Mothers and JASDAQ are gone, and our sources give no sign for their successors.
        sign = "" if self._day >= RESTRUCTURED and kind.sign in ("Ｍ－", "Ｊ－") else kind.sign
        listing = Listing(
            code=code,
            name=wire_name(sign + self.name(segment)),
            isin=invent_isin(code),
            segment=segment,
            price=self.price(segment),
            exchange=kind.exchange,
            foreign=kind.foreign,
            industry=self.industry(segment),
            trading_unit=self.trading_unit(segment),
            margin=self.margin(segment),
        )
        if listing.is_bond:
            listing = self._as_bond(listing, kind.exchange)
        elif segment is Segment.PRIME:
            (size,) = self._random.choices(list(_PRIME_SIZES), list(_PRIME_SIZES.values()))
            listing = replace(listing, size=size)
        return listing.priced(listing.price, self._day)

    def _offshoot(self, kind: _Kind, companies: list[Listing]) -> Listing | None:
        """A Tokyo company's bond, class share or second listing, if the kind can be one."""
        regional = kind.exchange is not Exchange.XTKS and not kind.sign
        if not companies or not (regional or kind.reserved or kind.segment is Segment.CONVERTIBLE):
            return None
        company = replace(companies.pop(), size=None)
        if kind.segment is Segment.CONVERTIBLE:
            return self._as_bond(company, kind.exchange).priced(self.price(kind.segment), self._day)
        if regional:
            return replace(company, exchange=kind.exchange, segment=kind.segment)
        code = company.code + kind.reserved
        return replace(company, code=code, isin=invent_isin(code), name=wire_name(company.name + "－優"))

    def _as_bond(self, company: Listing, exchange: Exchange) -> Listing:
        series = self._random.randint(1, 9)
        code = f"9{series:04d}{company.code}"
        return replace(
            company,
            code=code,
            isin=invent_isin(code),
            name=f"{company.name[:7]}{'１２３４５６７８９'[series - 1]}ＣＢ",
            exchange=exchange,
            segment=Segment.CONVERTIBLE,
            trading_unit=_BOND_UNIT,
            margin=MarginType.NEITHER,
        )
