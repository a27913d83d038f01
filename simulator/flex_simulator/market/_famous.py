"""Issues that people look up first. Their codes, names and ISINs are real, and their prices plausible."""

from decimal import Decimal

from flex_schemas.records import MarginType
from flex_simulator.lists import Segment, Size
from flex_simulator.market._listing import Listing


def _company(code: str, name: str, isin: str, industry: str, size: Size, price: str) -> Listing:
    return Listing(
        code=code,
        name=name,
        isin=isin,
        segment=Segment.PRIME,
        industry=industry,
        size=size,
        price=Decimal(price),
        margin=MarginType.LOAN_ISSUE,
    )


FAMOUS = (
    _company("7203", "トヨタ自", "JP3633400001", "3700", Size.CORE_30, "2850.5"),
    _company("1301", "極洋", "JP3257200000", "0050", Size.SMALL_2, "2933"),
    _company("6758", "ソニーＧ", "JP3435000009", "3650", Size.CORE_30, "3420"),
    _company("9984", "ソフトバンクＧ", "JP3436100006", "5250", Size.CORE_30, "8650"),
    _company("8306", "三菱ＵＦＪ", "JP3902900004", "7050", Size.CORE_30, "1850.5"),
    _company("9432", "ＮＴＴ", "JP3735400008", "5250", Size.CORE_30, "152.3"),
    _company("7974", "任天堂", "JP3756600007", "3800", Size.CORE_30, "11650"),
    _company("6861", "キーエンス", "JP3236200006", "3650", Size.CORE_30, "61200"),
    _company("9983", "ファストリ", "JP3802300008", "6100", Size.LARGE_70, "47350"),
    _company("2593", "伊藤園", "JP3143000002", "3050", Size.MID_400, "3365"),
)
