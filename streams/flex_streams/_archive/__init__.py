"""A feed's history as Parquet files, a day at a time. Importing this needs pyarrow."""

from flex_streams._archive._reading import Archive
from flex_streams._archive._sources import add_capture, add_feed
from flex_streams._archive._writing import Writer

__all__ = ["Archive", "Writer", "add_capture", "add_feed"]
