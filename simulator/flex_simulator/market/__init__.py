"""The issues that the exchange lists, and what it says of them from day to day."""

from flex_simulator.market._days import market_days
from flex_simulator.market._listing import Listing
from flex_simulator.market._opening import opening_market
from flex_simulator.market._roster import MarketDay, Update
from flex_simulator.market._tags import IssueBody, base_price, issue_information, multicast_group

__all__ = [
    "IssueBody",
    "Listing",
    "MarketDay",
    "Update",
    "base_price",
    "issue_information",
    "market_days",
    "multicast_group",
    "opening_market",
]
