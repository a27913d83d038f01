"""What an operator can set, and where settings come from."""

from flex_schemas.market.timetable import CalendarOverrides, Timetable
from flex_streams.settings._load import Settings, SettingsError, load_settings
from flex_streams.settings.bridge import BridgeSettings
from flex_streams.settings.kafka import KafkaSettings
from flex_streams.settings.profile import FeedProfile, Group, Thresholds
from flex_streams.settings.ticks import TickTable

__all__ = [
    "BridgeSettings",
    "CalendarOverrides",
    "FeedProfile",
    "Group",
    "KafkaSettings",
    "Settings",
    "SettingsError",
    "Thresholds",
    "TickTable",
    "Timetable",
    "load_settings",
]
