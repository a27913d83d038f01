import pytest

from flex_schemas.errors import FlexError
from flex_streams.settings import load_settings
from flexbus.cli import main
from flexbus.stack import free_ports

TEXT = '# 本番\nfeed = "prod"\n[kafka]\nprefix = "file"\nproperties = "kafka.properties"\n'
TEXT += "[timetable]\nstart = 07:00:00\n"


def test_flags_beat_variables_which_beat_the_file(tmp_path, monkeypatch):
    path = tmp_path / "flexbus.toml"
    path.write_text(TEXT, encoding="utf-8")
    assert load_settings(path).kafka.prefix == "file"
    assert load_settings(path).kafka.properties == tmp_path / "kafka.properties"
    monkeypatch.setenv("FLEXBUS_PREFIX", "variable")
    monkeypatch.setenv("FLEXBUS_HEALTH_CHECK_SECONDS", "120")
    monkeypatch.setenv("FLEXBUS_CONFIG", str(path))
    settings = load_settings(prefix=None)
    assert (settings.kafka.prefix, settings.rules.health_check_seconds, settings.feed) == (
        "variable",
        120,
        "prod",
    )
    assert load_settings(prefix="flag").kafka.prefix == "flag"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp932"])
def test_a_file_as_windows_saves_it(tmp_path, encoding):
    path = tmp_path / "flexbus.toml"
    path.write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    settings = load_settings(path)
    assert (settings.feed, settings.timetable.start.hour) == ("prod", 7)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "[rules]\nhealth_check_second = 1",
            "rules.health_check_second: .* did you mean health_check_seconds",
        ),
        ('clock = "feed"', "did you mean bridge.clock"),
        ("[[groups]]\nnumber = 1\nlines = ['nowhere']", r"groups\[1\].lines\[1\]: 'nowhere' is not an IPv4"),
        ("[[groups]]\nnumber = 1\n[[groups]]\nnumber = 1", "group 001 is declared twice"),
        ("production = true", "must declare its groups"),
        ("production = true\n[[groups]]\nnumber = 4", "what group 004 carries"),
        ("[[groups]]\nnumber = 1\ncarries = ['UNKNOWN']", "carries"),
        ("[timetable]\nstart = 7", "timetable.start"),
        ("feed = 'a/b'", "feed: "),
        ("kafka = 3", "kafka: "),
        ("feed = ", "not valid TOML.*line 1|not valid TOML.*end of document"),
    ],
)
def test_errors_name_the_key(text, message):
    with pytest.raises(FlexError, match=message):
        load_settings(text=text)


@pytest.mark.parametrize("link", ["tcp://10.96.0.7:8080", "udp://10.96.0.7:51000", "tcp://[fd00::7]:80"])
def test_the_variables_of_a_kubernetes_service_named_flexbus_are_passed_over(monkeypatch, link):
    monkeypatch.setenv("FLEXBUS_PORT", link)
    monkeypatch.setenv("FLEXBUS_PORT_8080_TCP", link)
    monkeypatch.setenv("FLEXBUS_SERVICE_PORT", "8080")
    monkeypatch.setenv("FLEXBUS_BOOTSTRAP_SERVERS", link)
    settings = load_settings(text="[bridge]\nport = 52000")
    assert (settings.bridge.port, settings.kafka.bootstrap_servers) == (52000, link)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("FLEXBUS_PORT", "eighty"),
        ("FLEXBUS_TAGS", "II,XX"),
        ("FLEXBUS_PRODUCTION", "true"),
        ("FLEXBUS_CONFIG", "./absent.toml"),
        ("FLEXBUS_PROPERTIES", "absent.properties"),
        ("FLEXBUS_BOOTSTRAP_SERVERS", "127.0.0.1:99999"),
    ],
)
def test_an_error_about_a_variable_names_it_and_its_value(monkeypatch, capsys, name, value):
    monkeypatch.setenv("FLEXBUS_BOOTSTRAP_SERVERS", f"127.0.0.1:{free_ports(1)[0]}")
    monkeypatch.setenv(name, value)
    with pytest.raises(SystemExit, match="2"):
        main(["tail", "feeds"])
    (line,) = capsys.readouterr().err.splitlines()
    assert name in line
    assert value in line


def test_a_number_in_quotes_is_told_so():
    with pytest.raises(FlexError, match="version: should be the number 1, with no quotes"):
        load_settings(text='version = "1"')


def test_an_error_about_a_flag_blames_no_variable(monkeypatch, capsys):
    monkeypatch.setenv("FLEXBUS_PROPERTIES", "absent")
    with pytest.raises(SystemExit, match="2"):
        main(["tail", "feeds", "--properties", "also-absent"])
    assert capsys.readouterr().err == "error: also-absent: cannot be read: No such file or directory\n"


def test_a_rule_of_the_file_blames_no_variable(monkeypatch):
    monkeypatch.setenv("FLEXBUS_FEED", "prod")
    with pytest.raises(FlexError, match=r"^settings: groups: a production feed"):
        load_settings(text="production = true")


def test_an_error_shows_no_password_in_an_address(monkeypatch):
    monkeypatch.setenv("FLEXBUS_REGISTRY_URL", "https://flex:hunter2@r.example")
    with pytest.raises(FlexError, match="FLEXBUS_REGISTRY_URL: must hold no user") as caught:
        load_settings()
    assert "hunter2" not in str(caught.value)


def test_an_error_names_the_passwords_variable_and_not_its_value(monkeypatch):
    monkeypatch.setenv("FLEXBUS_REGISTRY_AUTH", "hunter2")
    with pytest.raises(FlexError, match="FLEXBUS_REGISTRY_AUTH: must be user:password") as caught:
        load_settings()
    assert "hunter2" not in str(caught.value)


def test_an_empty_file_is_not_taken_for_the_defaults(tmp_path):
    (tmp_path / "prod.toml").touch()
    with pytest.raises(FlexError, match="is empty"):
        load_settings(tmp_path / "prod.toml")
