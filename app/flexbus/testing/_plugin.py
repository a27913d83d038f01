"""What pytest loads. Nothing else of flexbus is imported until a test asks for the fixture."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from flexbus.testing._cluster import Cluster
    from flexbus.testing._feed import SimulatedFeed

_AT_THE_END = pytest.StashKey[ExitStack]()
_SETTINGS = {
    "bootstrap_servers": ("HOST:PORT", "the Kafka cluster to test on (default: a local broker)"),
    "properties": ("FILE", "a Kafka properties file for that cluster: TLS and SASL"),
    "prefix": ("NAME", "what the tests' topics and groups start with (default: flexbus-test)"),
}


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("flexbus")
    for name, (metavar, meaning) in _SETTINGS.items():
        group.addoption(f"--flexbus-{name.replace('_', '-')}", metavar=metavar, help=meaning)
        parser.addini(f"flexbus_{name}", meaning)
    group.addoption("--flexbus-keep", action="store_true", help="leave each test's topics on your cluster")


def pytest_sessionfinish(session: pytest.Session) -> None:
    # Not a fixture's teardown: a broker that other xdist workers use must outlast this one's last test.
    if stack := session.config.stash.get(_AT_THE_END, None):
        stack.close()


def _setting(config: pytest.Config, name: str) -> str | None:
    if given := config.getoption(f"flexbus_{name}") or os.environ.get(f"FLEXBUS_{name.upper()}"):
        return str(config.invocation_params.dir / given if name == "properties" else given)
    if (given := config.getini(f"flexbus_{name}")) and name == "properties" and config.inipath:
        return str(config.inipath.parent / given)
    return given or None


@pytest.fixture(scope="session")
def flexbus_bootstrap_servers(pytestconfig: pytest.Config) -> str | None:
    """The cluster for `flex_feed`, or None for a local broker. Override it if your tests start their own."""
    return _setting(pytestconfig, "bootstrap_servers")


@pytest.fixture(scope="session")
def _flexbus_cluster(
    pytestconfig: pytest.Config,
    tmp_path_factory: pytest.TempPathFactory,
    flexbus_bootstrap_servers: str | None,
) -> Iterator["Cluster"]:
    from flex_schemas.errors import FlexError
    from flexbus.testing._cluster import Cluster
    from flexbus.testing._shared_broker import shared_broker

    folder = tmp_path_factory.mktemp("flexbus")
    run = getattr(pytestconfig, "workerinput", {}).get("testrunuid")
    shared = tmp_path_factory.getbasetemp().parent / f"flexbus-{run}" if run else folder
    at_the_end = pytestconfig.stash.setdefault(_AT_THE_END, ExitStack())
    try:
        cluster = Cluster(
            folder,
            lambda: at_the_end.enter_context(shared_broker(shared)),
            bootstrap_servers=flexbus_bootstrap_servers,
            properties=_setting(pytestconfig, "properties"),
            prefix=_setting(pytestconfig, "prefix"),
        )
    except FlexError as error:
        raise pytest.fail.Exception(f"flexbus: {error}", pytrace=False) from None
    with closing(cluster):
        yield cluster


@pytest.fixture
def flex_feed(request: pytest.FixtureRequest, _flexbus_cluster: "Cluster") -> Iterator["SimulatedFeed"]:
    """A simulated exchange with a bridge, agents and Kafka topics that only this test has."""
    from flex_schemas.errors import FlexError
    from flexbus.testing._feed import SimulatedFeed

    try:
        place = _flexbus_cluster.lend()
    except FlexError as error:
        raise pytest.fail.Exception(f"flexbus: {error}", pytrace=False) from None
    feed = SimulatedFeed(place)
    print(f"flexbus: the topics are {feed.prefix}.* on {feed.bootstrap_servers}")
    yield feed
    feed._close()
    _flexbus_cluster.take_back(place, keep=request.config.getoption("flexbus_keep"))
