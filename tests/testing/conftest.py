import pytest


@pytest.fixture(scope="session")
def flexbus_bootstrap_servers(broker):
    return broker.bootstrap_servers
