"""Opens the table state of format 1, which stored conclusions, as evidence."""
