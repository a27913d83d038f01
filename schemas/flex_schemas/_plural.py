"""A count with its noun, for messages."""


def counted(count: int, noun: str) -> str:
    """`1 packet`, `2,000 packets`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
