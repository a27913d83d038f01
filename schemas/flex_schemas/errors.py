"""The error that every package raises for input or surroundings that the user can mend."""


class FlexError(Exception):
    """Its message names the cause and is fit to show as it is."""
