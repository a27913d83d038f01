"""The records that are published: issues, their changes, and the status of the feed."""
