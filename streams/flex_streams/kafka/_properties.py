"""Reads a Kafka properties file, in Java's words or librdkafka's, into librdkafka's."""

import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path

from flex_schemas._decoding import NotText, decode_text
from flex_streams.kafka._errors import KafkaProblem
from flex_streams.kafka._security import check_registry, check_scheme, translate_security
from flex_streams.kafka._stores import translate_stores
from flex_streams.settings.kafka import KafkaSettings

_DEFAULT_SERVERS = "127.0.0.1:9092"
_LARGEST_FILE = 1 << 20
_LINE = re.compile(r"([a-z][a-z0-9_.-]*)\s*[=:]\s*(.*)", re.DOTALL)
_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|.)")
_CONTROLS = {"n": "\n", "r": "\r", "t": "\t", "f": "\f"}
_JAAS_OPTION = re.compile(r"""(\w+)\s*=\s*(?:"((?:\\.|[^"\\])*)"|'((?:\\.|[^'\\])*)'|([^\s;]+))""")
_SERVER = re.compile(r"(?:([A-Za-z_]+)://)?(\[[0-9A-Fa-f:.]+\]|[\w.-]+)(?::([0-9]{1,5}))?")
_SECRET_KEY = re.compile(r"password|secret|passphrase|key\.pem|jaas|user\.info|oauthbearer\.config")

# A backslash escapes in Java's files and is itself in librdkafka's. These names show whose a file is.
_JAVA_ONLY = re.compile(
    r"sasl\.jaas\.config|ssl\.truststore\..*|ssl\.keystore\.(type|key|certificate\.chain)"
    r"|(key|value)\.(de)?serializer"
)
_LIBRDKAFKA_ONLY = re.compile(
    r"sasl\.(username|password|mechanisms|oauthbearer\.(config|client\.(id|secret)))|metadata\.broker\.list"
    r"|ssl\.(ca|certificate|key|crl)\.(location|pem)"
)
#: Values in which a backslash could be meant as itself.
_FREE_TEXT = re.compile(
    r".*(password|secret|passphrase|username|user\.info|location|client\.id|bearer\.config)"
)
#: The escapes that Java itself writes.
_STORED_ESCAPE = re.compile(r"\\([\\:=#! ]|u[0-9a-fA-F]{4})")
_OWN_LINE = re.compile(r"([a-z][a-z0-9_-]*(\.[a-z0-9_-]+)+|acks|debug|retries)\s*(=|:(?![0-9]))")

_RENAMED = {
    "metadata.broker.list": "bootstrap.servers",
    "sasl.mechanisms": "sasl.mechanism",
    "compression.codec": "compression.type",
    "queue.buffering.max.ms": "linger.ms",
    "request.required.acks": "acks",
    "max.request.size": "message.max.bytes",
    "fetch.max.wait.ms": "fetch.wait.max.ms",
    "schema.registry.basic.auth.user.info": "basic.auth.user.info",
    "schema.registry.basic.auth.credentials.source": "basic.auth.credentials.source",
}
#: Delivery and key order rest on these, so a file may repeat them but not change them.
_FIXED = {"acks": ("all", "-1"), "enable.idempotence": ("true",), "partitioner": ("murmur2_random",)}
#: Meant for some other application that shares the file, or for Java's client alone.
_NOT_OURS = re.compile(
    r"(key|value)\.(de)?serializer|group\..*|enable\.auto\..*|auto\.(offset|commit)\..*"
    r"|transactional\.id|transaction\.timeout\.ms|isolation\.level"
    r"|allow\.auto\.create\.topics|(delivery|message)\.timeout\.ms|(message\.send\.max\.)?retries"
    r"|max\.poll\.records|max\.block\.ms|buffer\.memory|default\.api\.timeout\.ms|client\.dns\.lookup"
    r"|(send|receive)\.buffer\.bytes|specific\.avro\.reader"
)
_REGISTRY = {
    "schema.registry.url": "url",
    "basic.auth.user.info": "basic.auth.user.info",
    **{
        f"schema.registry.ssl.{name}": f"ssl.{name}"
        for name in ("ca.location", "certificate.location", "key.location", "key.password")
    },
}


@dataclass(frozen=True)
class Connection:
    """The settings and the properties file, merged."""

    client: dict[str, str] = field(repr=False)
    #: Empty when there is no registry.
    registry: dict[str, str] = field(repr=False)

    @property
    def servers(self) -> str:
        return self.client["bootstrap.servers"]

    def scrub(self, text: str) -> str:
        """Someone else's message, with our secrets taken out."""
        secrets = [value for key, value in (self.client | self.registry).items() if _SECRET_KEY.search(key)]
        secrets.append(self.registry.get("basic.auth.user.info", "").partition(":")[2])
        for secret in sorted(filter(None, secrets), key=len, reverse=True):
            text = text.replace(secret, "***")
        return text


def _text_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise KafkaProblem(f"cannot be read: {error.strerror}") from None
    if len(data) > _LARGEST_FILE:
        raise KafkaProblem("is over 1 MiB, so it is no properties file")
    try:
        return decode_text(data, ("utf-8", "latin-1")).text  # Java reads the second
    except NotText as error:
        raise KafkaProblem(str(error)) from None


class _Dialect(Enum):
    JAVA = auto()
    LIBRDKAFKA = auto()
    MIXED = auto()
    UNTOLD = auto()


def _dialect_of(lines: list[str]) -> _Dialect:
    keys = [found[1] for found in map(_LINE.fullmatch, lines) if found]
    java = any(map(_JAVA_ONLY.fullmatch, keys))
    if any(map(_LIBRDKAFKA_ONLY.fullmatch, keys)):
        return _Dialect.MIXED if java else _Dialect.LIBRDKAFKA
    return _Dialect.JAVA if java else _Dialect.UNTOLD


def _is_literal(key: str, dialect: _Dialect) -> bool:
    librdkafkas = dialect is _Dialect.LIBRDKAFKA or _LIBRDKAFKA_ONLY.fullmatch(key)
    return bool(librdkafkas and _FREE_TEXT.fullmatch(key))


def _logical_lines(lines: list[str], dialect: _Dialect) -> Iterator[tuple[int, str, str]]:
    """Each property's line number, name and value as written, with its continuation lines joined on."""
    waiting = deque(enumerate(lines, 1))
    while waiting:
        number, line = waiting.popleft()
        if not line or line[0] in "#!":
            continue
        found = _LINE.fullmatch(line)
        if not found:  # not quoted: it may be a stray piece of a password
            raise KafkaProblem(f"line {number} is not name=value")
        key, pieces = found[1], [found[2]]
        literal, free = _is_literal(key, dialect), _FREE_TEXT.fullmatch(key)
        while (len(pieces[-1]) - len(pieces[-1].rstrip("\\"))) % 2:
            last, following = number + len(pieces) - 1, waiting[0][1] if waiting else ""
            blank, own = not following or following[0] in "#!", _OWN_LINE.match(following)
            if literal and (blank or own):
                break
            if literal:
                raise KafkaProblem(
                    f"line {last} ends in a backslash, but {key} cannot be continued; write it on one line"
                )
            # JAAS options may have dots in their names too, until the semicolon.
            in_jaas = key == "sasl.jaas.config" and not pieces[-1].rstrip("\\ ").endswith(";")
            if (own and not in_jaas) or (blank and free):
                raise KafkaProblem(
                    f"line {last} ends in a backslash, which would join the next line to {key}; "
                    "double it if it belongs to the value, or else remove it"
                )
            pieces[-1:] = pieces[-1][:-1], waiting.popleft()[1] if waiting else ""
        yield number, key, "".join(pieces)


def _unescape(text: str) -> str:
    def one(found: re.Match[str]) -> str:
        code = found[1]
        return chr(int(code[1:], 16)) if len(code) > 1 else _CONTROLS.get(code, code)

    # Java spells a character past U+FFFF as two escapes.
    return _ESCAPE.sub(one, text).encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _doubt(key: str, written: str, dialect: _Dialect) -> str | None:
    """Why a value's backslashes cannot be read for certain. It quotes no part of the value."""
    if key == "sasl.jaas.config":
        user = _jaas_options(_unescape(written)).get("username", "")
        if set(user) & set(_CONTROLS.values()):
            return "a backslash in the username makes a control character; write each as four backslashes"
        return None
    if "\\" not in written or not _FREE_TEXT.fullmatch(key) or _JAVA_ONLY.fullmatch(key):
        return None
    if dialect is _Dialect.MIXED and ("\\\\" in written or not _LIBRDKAFKA_ONLY.fullmatch(key)):
        return (
            f"a backslash in {key} may be an escape or itself, as the file has both Java's names and "
            "librdkafka's; use only one kind"
        )
    if dialect is _Dialect.UNTOLD and "\\" in _STORED_ESCAPE.sub("", written):
        return f"a backslash in {key} may be an escape or itself; double it if it belongs to the value"
    return None


def _parse(text: str) -> dict[str, str]:
    lines = [line.strip() for line in re.split(r"\r\n|\r|\n", text)]
    dialect = _dialect_of(lines)
    properties = {}
    for number, key, written in _logical_lines(lines, dialect):
        if doubt := _doubt(key, written, dialect):
            raise KafkaProblem(f"line {number}: {doubt}")
        properties[_RENAMED.get(key, key)] = written if _is_literal(key, dialect) else _unescape(written)
    if not properties:
        raise KafkaProblem("holds no properties")
    return properties


def _jaas_options(jaas: str) -> dict[str, str]:
    return {found[1]: _unescape(found[found.lastindex or 0]) for found in _JAAS_OPTION.finditer(jaas)}


def _translate_jaas(jaas: str) -> dict[str, str]:
    options = _jaas_options(jaas)
    if re.match(r"\S*\.(Plain|Scram)LoginModule\s", jaas):
        if not {"username", "password"} <= options.keys():
            raise KafkaProblem("sasl.jaas.config needs a username and a password")
        return {"sasl.username": options["username"], "sasl.password": options["password"]}
    raise KafkaProblem(
        "sasl.jaas.config can be translated only for PlainLoginModule and ScramLoginModule; "
        "for OAUTHBEARER use librdkafka's sasl.* properties. confluent-kafka's wheels have no Kerberos"
    )


def _translate(properties: dict[str, str]) -> dict[str, str]:
    for key, allowed in _FIXED.items():
        if properties.pop(key, allowed[0]).lower() not in allowed:
            raise KafkaProblem(f"{key} must be {allowed[0]} or left out: delivery and order depend on it")
    properties = {key: value for key, value in properties.items() if not _NOT_OURS.fullmatch(key)}
    for key, value in properties.items():
        if re.search(r"\$\{\w+:.*\}", value):
            raise KafkaProblem(f"{key} uses a Java config provider, which cannot be translated")
    if jaas := properties.pop("sasl.jaas.config", None):
        properties |= _translate_jaas(jaas)
    return translate_security(translate_stores(properties))


def _servers(text: str, protocol: str) -> str:
    parts = text.split(",")
    found = [one for part in parts if (one := _SERVER.fullmatch(part.strip()))]
    servers = [f"{one[2]}:{one[3] or 9092}" for one in found if 0 < int(one[3] or 9092) < 65_536]
    if len(servers) < len(parts):
        shown = "" if "@" in text else f", not {text!r}"
        raise KafkaProblem(f"the bootstrap servers must be host:port, with commas between{shown}")
    for one in found:
        check_scheme((one[1] or "").upper(), protocol)
    return ",".join(servers)


def _take_registry(client: dict[str, str], settings: KafkaSettings) -> dict[str, str]:
    registry = {name: client.pop(key) for key, name in _REGISTRY.items() if key in client}
    credentials_source = client.pop("basic.auth.credentials.source", "") or "USER_INFO"
    if "@" in registry.get("url", ""):
        raise KafkaProblem("put the registry's password in basic.auth.user.info")
    if settings.registry_url:
        registry["url"] = settings.registry_url
    if settings.registry_auth:
        registry["basic.auth.user.info"] = settings.registry_auth.get_secret_value()
    if "url" not in registry:
        return {}
    check_registry(registry, credentials_source)
    return registry


def connection_of(settings: KafkaSettings) -> Connection:
    """Where the settings and the file both speak, the settings win."""
    try:
        client = _translate(_parse(_text_of(settings.properties))) if settings.properties else {}
        registry = _take_registry(client, settings)
    except KafkaProblem as error:
        raise KafkaProblem(f"{settings.properties}: {error}") from None
    servers = settings.bootstrap_servers or client.get("bootstrap.servers", _DEFAULT_SERVERS)
    client["bootstrap.servers"] = _servers(servers, client.get("security.protocol", "PLAINTEXT"))
    return Connection(client, registry)
