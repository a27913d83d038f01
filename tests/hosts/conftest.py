import pytest

from tests.bridge.rig import Rig


@pytest.fixture
def rigs(kafka_settings, tmp_path):
    """Two hosts' ports, senders and state directories, on the same topics."""
    made = [Rig(kafka_settings, tmp_path / name) for name in "ab"]
    yield made
    for rig in made:
        rig.exchange.socket.close()
