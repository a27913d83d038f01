"""What every reader of people's text files shares."""

import subprocess
import sys

import pytest

from flex_schemas._decoding import NotText, decode_text
from flex_schemas.capture import Capture, CaptureError
from flex_schemas.errors import FlexError
from flex_schemas.toml_file import read_toml
from flex_simulator.lists import read_issues
from flex_streams.kafka import producer_config
from flex_streams.settings.kafka import KafkaSettings

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp932", "euc_jp"]


@pytest.fixture
def save(tmp_path):
    def save(data):
        (path := tmp_path / "file").write_bytes(data)
        return path

    return save


@pytest.mark.parametrize("encoding", [one for one in ENCODINGS if one != "euc_jp"])
def test_toml_as_editors_save_it(save, encoding):
    assert read_toml(save('name = "トヨタ自動車"\r\n\x1a'.encode(encoding))) == {"name": "トヨタ自動車"}


def test_toml_that_fits_two_encodings_is_code_page_932(save):
    assert read_toml(save('state_dir = "ﾃﾞｰﾀ"'.encode("cp932"))) == {"state_dir": "ﾃﾞｰﾀ"}
    assert read_toml(save('name = "日本製鉄"'.encode("euc_jp"))) == {"name": "日本製鉄"}


def test_a_list_that_fits_two_encodings_is_not_taken_for_euc_jp_in_silence(save):
    (note,) = read_issues(save("code,name\n7203,ﾄﾖﾀｰ\n".encode("cp932"))).notes
    assert "read as EUC-JP" in note
    assert not read_issues(save("code,name\n7203,トヨタ\n".encode("cp932"))).notes


def test_settings_in_ascii_load_no_decoder(save):
    program = (
        "import pathlib, sys; from flex_schemas.toml_file import read_toml;"
        "print(read_toml(pathlib.Path(sys.argv[1])), 'bs4' in sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", program, save(b"version = 1")], text=True)
    assert printed == "{'version': 1} False\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_an_empty_file_is_empty_text_and_logs_nothing(encoding, caplog):
    assert (decode_text("".encode(encoding)).text, caplog.records) == ("", [])


@pytest.mark.parametrize(
    "data",
    [
        b"code,name\n1301,\x81 \n",
        "\ufeff極洋".encode() + b"\x8b\xc9",
        "Société é".encode("cp1252"),
        bytes(range(64)),
    ],
)
def test_damaged_or_foreign_text_is_refused_and_not_garbled(data):
    with pytest.raises(NotText, match="save it as UTF-8"):
        decode_text(data)


def test_a_password_is_read_as_java_reads_it(save):
    text = "security.protocol=SASL_SSL\nsasl.mechanism=PLAIN\nsasl.username=flex\nsasl.password=pässword\n"
    config = producer_config(KafkaSettings(properties=save(text.encode("latin-1"))))
    assert config["sasl.password"] == "pässword"


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_text_that_is_no_capture_is_quoted_however_long(save, encoding):
    for shift in ("", "x", "xx"):
        path = save(f"銘柄一覧\n{shift}{'極' * 5000}".encode(encoding))
        with pytest.raises(CaptureError, match='text that begins "銘柄一覧"'):
            list(Capture(path).blocks())


@pytest.mark.parametrize(
    ("text", "name"),
    [("a =\u00a01", "no-break space"), ("\na\u3000= 1", "ideographic space"), ("a = “b”", "quot")],
)
def test_a_character_that_passes_for_ascii_is_named(save, text, name):
    with pytest.raises(FlexError, match=f"the character there is .*{name}"):
        read_toml(save(text.encode()))


def test_padding_after_a_name_is_dropped(save):
    (issue,) = read_issues(save(b"code,name\n7203,Toyota Motor Corporation of Aichi in Japan\0\n")).issues
    assert issue.name == "Toyota Motor Corporation of Aichi in Japan"
