"""What every table of the settings file has in common."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """A table of the settings file. A misspelt key is an error, and no value is echoed in one."""

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)
