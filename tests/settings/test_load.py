import pytest

from flex_schemas.errors import FlexError
from flex_streams.settings import load_settings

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


def test_an_error_names_the_variable_and_not_its_value(monkeypatch):
    monkeypatch.setenv("FLEXBUS_REGISTRY_AUTH", "hunter2")
    with pytest.raises(FlexError, match="FLEXBUS_REGISTRY_AUTH: must be user:password") as caught:
        load_settings()
    assert "hunter2" not in str(caught.value)


def test_an_empty_file_is_not_taken_for_the_defaults(tmp_path):
    (tmp_path / "prod.toml").touch()
    with pytest.raises(FlexError, match="is empty"):
        load_settings(tmp_path / "prod.toml")
