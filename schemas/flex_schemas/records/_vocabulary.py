"""The meanings of the feed's coded values. `UNKNOWN` stands for a value that no table here knows."""

from enum import StrEnum, auto


class Protocol(StrEnum):
    """A group's framing: fixed-width text, or the binary order feed."""

    TEXT = auto()
    MBO = auto()
    UNKNOWN = "UNKNOWN"


class Mode(StrEnum):
    """Whether the exchange flags its traffic as real or as a test."""

    REAL = auto()
    TEST = auto()
    UNKNOWN = "UNKNOWN"


class Exchange(StrEnum):
    """An exchange, by its ISO 10383 code: Tokyo, Nagoya, Fukuoka, Sapporo."""

    XTKS = "XTKS"
    XNGO = "XNGO"
    XFKA = "XFKA"
    XSAP = "XSAP"
    UNKNOWN = "UNKNOWN"


class ControlKind(StrEnum):
    """What a control message opens or closes, or that it is a health check."""

    COMMUNICATION = auto()
    HEALTH_CHECK = auto()
    ISSUE_INFORMATION = auto()
    BASE_PRICE = auto()
    CB_BASE_PRICE = auto()
    MULTICAST_GROUP = auto()
    UNKNOWN = "UNKNOWN"


class BatchKind(StrEnum):
    """What a bracketed batch carries."""

    ISSUE_INFORMATION = auto()
    BASE_PRICE = auto()
    CB_BASE_PRICE = auto()
    MULTICAST_GROUP = auto()
    UNKNOWN = "UNKNOWN"


class Phase(StrEnum):
    """Which bracket a control message is."""

    START = auto()
    END = auto()
    UNKNOWN = "UNKNOWN"


class TimePrecision(StrEnum):
    """The last unit that a control message's time spells out."""

    MINUTE = auto()
    SECOND = auto()
    MILLISECOND = auto()
    UNKNOWN = "UNKNOWN"


class PriceKind(StrEnum):
    """A true base price, or the centre price of a new listing that has none yet."""

    BASE = auto()
    CENTRE = auto()
    UNKNOWN = "UNKNOWN"


class Classification(StrEnum):
    """The market segment or kind of instrument, as named on the business day.

    bond_with_warrant is the exchange's SW: subscription warrants, not bonds that carry them (WB).
    """

    FIRST_SECTION = auto()
    FIRST_SECTION_FOREIGN = auto()
    SECOND_SECTION = auto()
    SECOND_SECTION_FOREIGN = auto()
    MOTHERS = auto()
    MOTHERS_FOREIGN = auto()
    JASDAQ_STANDARD = auto()
    JASDAQ_STANDARD_FOREIGN = auto()
    JASDAQ_GROWTH = auto()
    JASDAQ_GROWTH_FOREIGN = auto()
    PRIME = auto()
    PRIME_FOREIGN = auto()
    STANDARD = auto()
    STANDARD_FOREIGN = auto()
    GROWTH = auto()
    GROWTH_FOREIGN = auto()
    PRO_MARKET = auto()
    PRO_MARKET_FOREIGN = auto()
    CENTREX = auto()
    CENTREX_FOREIGN = auto()
    Q_BOARD = auto()
    AMBITIOUS = auto()
    REGIONAL_EQUITY = auto()
    INVESTMENT_TRUST = auto()
    INVESTMENT_TRUST_FOREIGN = auto()
    PREFERRED_SHARE = auto()
    INVESTMENT_CERTIFICATE = auto()
    CONVERTIBLE_BOND = auto()
    BOND_WITH_WARRANT = auto()
    EXCHANGEABLE_BOND = auto()
    UNKNOWN = "UNKNOWN"


class NameSign(StrEnum):
    """What the sign at the start of a name, such as `M-`, stands for."""

    MOTHERS = auto()
    CENTREX = auto()
    Q_BOARD = auto()
    AMBITIOUS = auto()
    PREFERRED_SHARE = auto()
    EXCHANGEABLE_BOND = auto()
    TRACKING_STOCK = auto()
    REIT = auto()
    NIKKEI_300_FUND = auto()
    PRO_MARKET = auto()
    JASDAQ = auto()
    INFRASTRUCTURE_FUND = auto()
    UNKNOWN = "UNKNOWN"


class MarginType(StrEnum):
    """Whether an issue can be bought on margin (margin issue) and also borrowed (loan issue)."""

    NEITHER = auto()
    LOAN_ISSUE = auto()
    MARGIN_ISSUE = auto()
    UNKNOWN = "UNKNOWN"


class ExRight(StrEnum):
    """A right that the issue trades without. `unspecified` is any of the first three."""

    DIVIDEND = auto()
    NEW_SHARES = auto()
    OTHER = auto()
    CUM_DUE_BILL = auto()
    EX_DUE_BILL = auto()
    RIGHT_DEPOSIT_CERTIFICATE = auto()
    UNSPECIFIED = auto()
    UNKNOWN = "UNKNOWN"


class Supervision(StrEnum):
    """Why an issue is under supervision."""

    NONE = auto()
    EXAMINATION = auto()
    CONFIRMATION = auto()
    BOTH = auto()
    UNKNOWN = "UNKNOWN"


class Index(StrEnum):
    """An index of Tokyo issues."""

    TOPIX_CORE30 = auto()
    TOPIX_LARGE70 = auto()
    TOPIX_100 = auto()
    TOPIX_MID400 = auto()
    TOPIX_500 = auto()
    TOPIX_SMALL = auto()
    TOPIX_1000 = auto()
    MOTHERS = auto()
    GROWTH_MARKET_250 = auto()
    REIT = auto()
    UNKNOWN = "UNKNOWN"


class OrderBan(StrEnum):
    """Which new orders are banned."""

    NONE = auto()
    MARKET = auto()
    MARKET_AND_LIMIT = auto()
    UNKNOWN = "UNKNOWN"


class BanSide(StrEnum):
    """The side that a ban covers."""

    NONE = auto()
    BOTH = auto()
    SELL = auto()
    BUY = auto()
    UNKNOWN = "UNKNOWN"


class BanAccount(StrEnum):
    """The accounts that a ban covers."""

    NONE = auto()
    PROPRIETARY = auto()
    PROPRIETARY_AND_BROKERAGE = auto()
    UNKNOWN = "UNKNOWN"
