"""From an alarm to its packets and its cause. Like the rest of the core, it works on journal entries."""
