import pytest

from tests.bridge.rig import Rig


@pytest.fixture
def rig(kafka_settings, tmp_path):
    made = Rig(kafka_settings, tmp_path)
    yield made
    made.exchange.socket.close()
