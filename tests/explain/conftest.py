import pytest

from flex_schemas.capture import write_pcap
from flex_simulator import simulate
from tests.explain.support import INCIDENT, Commands


@pytest.fixture(scope="package")
def answers():
    return {}


@pytest.fixture
def flexbus(capsys, incident, answers):
    return Commands(capsys, incident, answers)


@pytest.fixture(scope="package")
def incident(tmp_path_factory):
    path = tmp_path_factory.mktemp("explain") / "incident.pcap"
    write_pcap(path, simulate(INCIDENT).datagrams())
    return path


@pytest.fixture
def saved(tmp_path):
    def save(datagrams, name="day.pcap"):
        write_pcap(tmp_path / name, sorted(datagrams, key=lambda one: one.time_ns))
        return tmp_path / name

    return save
