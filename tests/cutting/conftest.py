import pytest

from flexbus.cli import main


@pytest.fixture
def flexbus(capsys, tmp_path, monkeypatch):
    """Runs a command in this process, in an empty folder. Gives its status and all that it said."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(list(map(str, arguments)))
        return ended.value.code, "".join(capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def flexbus_bootstrap_servers(broker):
    return broker.bootstrap_servers
