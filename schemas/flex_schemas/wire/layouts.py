"""Every wire layout, declared once. The codec, the scapy layers and the manual's tables follow from these.

Bytes that no field covers are reserved: ignored when read, and written as spaces unless `filler` says so.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from flex_schemas.records import (
    BanAccount,
    BanSide,
    BasePrice,
    Control,
    ControlKind,
    Exchange,
    ExRight,
    Index,
    Industry,
    IssueInformation,
    MarginType,
    MessageBody,
    Mode,
    MulticastGroup,
    OrderBan,
    Phase,
    PriceKind,
    SecurityType,
    Supervision,
)
from flex_schemas.wire._clock_field import Clock
from flex_schemas.wire.fields import (
    Code,
    Coded,
    Day,
    Evidence,
    Field,
    Indices,
    Isin,
    Name,
    Number,
    Price,
    Serial,
    Text,
)

__all__ = [
    "BP",
    "CONTROL_TYPES",
    "DC1",
    "DC2",
    "DC3",
    "ENVELOPE",
    "HEADER_SIZE",
    "II_19_5",
    "II_2019",
    "LC",
    "LC_LONG",
    "MG",
    "SCHEDULED",
    "SUBJECT",
    "TAG_LAYOUTS",
    "UNSCHEDULED",
    "LayoutName",
    "TagLayout",
]

LayoutName = Literal["2019", "19.5"]

DC1, DC2, DC3 = b"\x11", b"\x12", b"\x13"
HEADER_SIZE = 41

SCHEDULED, UNSCHEDULED = 400, 401
CONTROL_TYPES = {
    900: ControlKind.COMMUNICATION,
    902: ControlKind.ISSUE_INFORMATION,
    905: ControlKind.HEALTH_CHECK,
    906: ControlKind.BASE_PRICE,
    907: ControlKind.CB_BASE_PRICE,
    908: ControlKind.MULTICAST_GROUP,
}

_SEEN, _ONE = Evidence.CORROBORATED, Evidence.ONE_SOURCE


@dataclass(frozen=True, eq=False)
class TagLayout:
    """One spelling of a tag. Offsets count from its two-character id."""

    tag: str
    size: int
    body: type[MessageBody]
    fields: tuple[Field, ...]
    version: str = ""
    filler: Mapping[int, bytes] = field(default_factory=dict)
    #: It is never sent on the evening before its business day.
    same_day: bool = False


#: The header fields of every frame, between the DC1 at offset 0 and the DC2 at 40.
ENVELOPE = (
    Number("length", 1, 6, _SEEN, pad=b" "),
    Number("group", 7, 3, _SEEN),
    Number("sequence", 10, 8, _SEEN),
    Number("message_type", 18, 3, _SEEN),
)

#: The header fields that name an issue. Control messages leave them blank; the session at 22 always is.
SUBJECT = (
    Coded(
        "exchange",
        21,
        1,
        _SEEN,
        table={b"1": Exchange.XTKS, b"3": Exchange.XNGO, b"6": Exchange.XFKA, b"8": Exchange.XSAP},
    ),
    Text("classification", 24, 4, _SEEN),
    Code("code", 28, 12, _SEEN),
)

_FLAG = {b" ": False, b"1": True}
_SIDE = {b" ": BanSide.NONE, b"1": BanSide.BOTH, b"2": BanSide.SELL, b"3": BanSide.BUY}
_ACCOUNT = {b" ": BanAccount.NONE, b"1": BanAccount.PROPRIETARY, b"2": BanAccount.PROPRIETARY_AND_BROKERAGE}
_MARGIN = {b"1": MarginType.LOAN_ISSUE, b"2": MarginType.MARGIN_ISSUE}
_DIVIDEND, _NEW, _OTHER = ExRight.DIVIDEND, ExRight.NEW_SHARES, ExRight.OTHER
_INDICES = {
    84: Index.TOPIX_CORE30,
    85: Index.TOPIX_LARGE70,
    86: Index.TOPIX_100,
    87: Index.TOPIX_MID400,
    88: Index.TOPIX_500,
    89: Index.TOPIX_SMALL,
    90: Index.TOPIX_1000,
    99: Index.REIT,
}

_II_COMMON = (
    Serial("serial", 4, 6),
    Day("business_day", 10, 8),
    Name("name", 19, 20),
    Text("security_type", 39, 2, meanings=SecurityType),
    Isin("isin", 41, 13),
    Text("industry", 54, 4, meanings=Industry),
    Coded("newly_listed", 58, 1, table=_FLAG),
)
_TRADING_UNIT = Number("trading_unit", 70, 14, pad=b" ")

II_2019 = TagLayout(
    "II",
    125,
    IssueInformation,
    (
        *_II_COMMON,
        Coded("margin_type", 61, 1, table={b" ": MarginType.NEITHER, **_MARGIN}),
        Coded(
            "when_issued",
            62,
            1,
            sets=("when_issued", "with_right_deposit_certificate"),
            table={b" ": (False, False), b"1": (True, False), b"2": (False, True)},
        ),
        Coded(
            "designation",
            63,
            1,
            sets=("to_be_delisted", "under_supervision"),
            table={b" ": (False, False), b"1": (True, False), b"2": (False, True)},
        ),
        Coded(
            "ex_rights",
            64,
            1,
            table={
                b" ": (),
                b"1": (_NEW,),
                b"2": (_DIVIDEND,),
                b"3": (_OTHER,),
                b"4": (_DIVIDEND, _NEW),
                b"5": (_NEW, _OTHER),
                b"6": (_DIVIDEND, _OTHER),
                b"7": (_DIVIDEND, _NEW, _OTHER),
                b"8": (ExRight.RIGHT_DEPOSIT_CERTIFICATE,),
            },
        ),
        _TRADING_UNIT,
        Indices("indices", 84, 20, places={**_INDICES, 94: Index.MOTHERS}),
        Coded(
            "supervision",
            104,
            2,
            table={
                b"  ": Supervision.NONE,
                b"10": Supervision.EXAMINATION,
                b"01": Supervision.CONFIRMATION,
                b"11": Supervision.BOTH,
            },
        ),
        Coded("on_alert", 106, 1, table=_FLAG),
    ),
    version="2019",
)

II_19_5 = TagLayout(
    "II",
    125,
    IssueInformation,
    (
        *_II_COMMON,
        Coded("when_issued", 59, 1, _ONE, table=_FLAG),
        Coded("short_sale_restricted", 60, 1, _ONE, table=_FLAG),
        Coded("margin_type", 61, 1, _ONE, table={b"0": MarginType.NEITHER, **_MARGIN}),
        Coded(
            "ex_rights",
            62,
            2,
            _ONE,
            table={
                b"00": (),
                b"01": (_DIVIDEND,),
                b"02": (_NEW,),
                b"03": (_OTHER,),
                b"04": (_DIVIDEND, _OTHER),
                b"05": (_NEW, _OTHER),
                b"06": (_DIVIDEND, _NEW),
                b"07": (_DIVIDEND, _NEW, _OTHER),
                b"08": (ExRight.CUM_DUE_BILL,),
                b"09": (ExRight.EX_DUE_BILL,),
                b"10": (ExRight.CUM_DUE_BILL, ExRight.UNSPECIFIED),
            },
        ),
        Coded(
            "designation",
            64,
            1,
            _ONE,
            sets=("under_supervision", "supervision", "to_be_delisted", "on_alert"),
            table={
                b"0": (False, Supervision.NONE, False, False),
                b"1": (True, Supervision.EXAMINATION, False, False),
                b"2": (True, Supervision.CONFIRMATION, False, False),
                b"3": (True, Supervision.BOTH, False, False),
                b"9": (False, Supervision.NONE, False, True),
                b"4": (True, Supervision.EXAMINATION, False, True),
                b"5": (True, Supervision.CONFIRMATION, False, True),
                b"6": (True, Supervision.BOTH, False, True),
                b"7": (False, Supervision.NONE, True, False),
                b"8": (False, Supervision.NONE, True, True),
            },
        ),
        _TRADING_UNIT,
        Indices("indices", 84, 20, places={**_INDICES, 94: Index.GROWTH_MARKET_250}),
        Coded(
            "order_ban",
            104,
            1,
            _ONE,
            table={b" ": OrderBan.NONE, b"1": OrderBan.MARKET, b"2": OrderBan.MARKET_AND_LIMIT},
        ),
        Coded("order_ban_side", 105, 1, _ONE, table=_SIDE),
        Coded("order_ban_account", 106, 1, _ONE, table=_ACCOUNT),
        Coded("margin_ban_side", 108, 1, _ONE, table=_SIDE),
        Coded("margin_ban_account", 109, 1, _ONE, table=_ACCOUNT),
        Coded("short_sale_ban_account", 111, 1, _ONE, table=_ACCOUNT),
        Coded("all_orders_banned", 113, 1, _ONE, table=_FLAG),
    ),
    version="19.5",
)

BP = TagLayout(
    "BP",
    68,
    BasePrice,
    (
        Day("business_day", 4, 8),
        Price("base_price", 12, 16),
        Price("upper_limit", 28, 16),
        Price("lower_limit", 44, 16),
        Coded("price_kind", 60, 1, table={b"1": PriceKind.BASE, b"2": PriceKind.CENTRE}),
        Number("tick_table", 61, 2),
    ),
    filler={63: b"0"},
)

MG = TagLayout(
    "MG", 16, MulticastGroup, (Day("business_day", 4, 8), Number("price_group", 12, 3)), same_day=True
)

MODE = Coded("mode", 4, 1, table={b"1": Mode.REAL, b"2": Mode.TEST})
_LC_COMMON = (
    MODE,
    Coded("phase", 5, 1, table={b" ": None, b"1": Phase.START, b"2": Phase.END}),
)
LC = TagLayout("LC", 12, Control, (*_LC_COMMON, Clock("sent_time", 6, 6)), version="12 bytes")
LC_LONG = TagLayout("LC", 15, Control, (*_LC_COMMON, Clock("sent_time", 6, 9)), version="15 bytes")

TAG_LAYOUTS = (II_2019, II_19_5, BP, MG, LC, LC_LONG)

#: The id of the tag that each kind of body is sent as.
TAG_OF_BODY = {layout.body: layout.tag for layout in TAG_LAYOUTS}
TAGS = tuple(TAG_OF_BODY.values())
#: The tags that are about one issue, and so have a subject in their frame's header.
ISSUE_TAGS = tuple(tag for body, tag in TAG_OF_BODY.items() if body is not Control)

if TYPE_CHECKING:
    TagId = str
else:
    #: For settings and scenarios, which refuse any other.
    TagId = Literal[TAGS]
