import pytest

from flexbus.cli import main
from tests.archive.support import Days
from tests.master.test_master import flexbus  # noqa: F401


@pytest.fixture(scope="session")
def days(tmp_path_factory):
    return Days(tmp_path_factory.mktemp("days"))


@pytest.fixture(scope="session")
def whole(days):
    """The archive that one run makes. Tests only read it."""
    with pytest.raises(SystemExit, match="0"):
        main(["archive", *map(str, days.capture()), "--out", str(days.folder / "whole")])
    return days.folder / "whole"
