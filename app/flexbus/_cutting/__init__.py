"""Cuts a capture down. `traffic` reads it as messages, `choice` writes some of them, `shrink` chooses."""
