"""A feed's day at a glance: the live status page with its JSON API, and the same view as one HTML file."""

from flex_streams.status._report import Report

__all__ = ["Report"]
