"""The same cluster and credentials, in the words of Faust's client, aiokafka."""

import os
import re
import ssl
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Any

from flex_streams.kafka._errors import KafkaProblem
from flex_streams.kafka._properties import connection_of
from flex_streams.kafka._security import NOTHING_BELOW_TLS_13
from flex_streams.settings.kafka import KafkaSettings

#: What Faust, and the libraries under it, read from the environment as they are imported.
_READ_ON_IMPORT = re.compile(r"(FAUST|F|AIOKAFKA)_.*|NO_CYTHON|DEVLOG|TYPEXPR_DEBUG")
_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
#: Every security property that is carried over. Leaving out any other would weaken the connection unseen.
_TRANSLATED = {
    "sasl.mechanism",
    "sasl.username",
    "sasl.password",
    "ssl.ca.location",
    "ssl.ca.pem",
    "ssl.certificate.location",
    "ssl.certificate.pem",
    "ssl.key.location",
    "ssl.key.pem",
    "ssl.key.password",
    "ssl.cipher.suites",
    "ssl.endpoint.identification.algorithm",
}


def import_faust() -> None:
    """Comes before any other import of Faust, and hides from it the variables of other Faust programs."""
    hidden = {name: os.environ.pop(name) for name in list(os.environ) if _READ_ON_IMPORT.fullmatch(name)}
    try:
        import_module("faust.app")
    finally:
        os.environ.update(hidden)


def _pem(client: dict[str, str], name: str) -> str:
    location = client.get(f"ssl.{name}.location")
    return Path(location).read_text("latin-1") if location else client.get(f"ssl.{name}.pem", "")


def _tls(client: dict[str, str]) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # the default context would obey SSLKEYLOGFILE
    location, inline = client.get("ssl.ca.location", "probe"), client.get("ssl.ca.pem")
    if location != "probe":
        folder = Path(location).is_dir()
        context.load_verify_locations(None if folder else location, location if folder else None, inline)
    elif inline:
        context.load_verify_locations(cadata=inline)
    else:
        context.load_default_certs()
    verify = client.get("enable.ssl.certificate.verification", "true").lower() not in ("false", "f", "0")
    context.check_hostname = verify and client.get("ssl.endpoint.identification.algorithm") != "none"
    if not verify:
        context.verify_mode = ssl.CERT_NONE
    if (ciphers := client.get("ssl.cipher.suites")) == NOTHING_BELOW_TLS_13:
        context.minimum_version = ssl.TLSVersion.TLSv1_3
    elif ciphers:
        context.set_ciphers(ciphers)
    if certificate := _pem(client, "certificate"):
        with tempfile.NamedTemporaryFile("w", encoding="latin-1") as both:  # ssl loads keys only from files
            both.write(f"{certificate}\n{_pem(client, 'key')}")
            both.flush()
            context.load_cert_chain(both.name, password=client.get("ssl.key.password", ""))
    return context


def _credentials(client: dict[str, str]) -> object:
    import_faust()
    from faust.auth import SASLCredentials, SSLCredentials

    protocol = client.get("security.protocol", "PLAINTEXT")
    mechanism = client.get("sasl.mechanism", "GSSAPI")
    if protocol == "PLAINTEXT":
        return None
    if protocol != "SSL" and mechanism not in _MECHANISMS:
        raise KafkaProblem(f"the agents cannot use sasl.mechanism {mechanism}, only {', '.join(_MECHANISMS)}")
    if others := sorted(key for key in client.keys() - _TRANSLATED if key.startswith(("ssl.", "sasl."))):
        raise KafkaProblem(f"{', '.join(others)} cannot be translated for the agents' client")
    try:
        context = _tls(client) if protocol.endswith("SSL") else None
    except (OSError, ValueError) as error:
        raise KafkaProblem(f"the certificates or the key cannot be loaded: {error}") from None
    if protocol == "SSL":
        return SSLCredentials(context)
    if not (client.get("sasl.username") and client.get("sasl.password")):
        raise KafkaProblem(f"{mechanism} needs sasl.username and sasl.password, or sasl.jaas.config")
    return SASLCredentials(
        username=client["sasl.username"],
        password=client["sasl.password"],
        ssl_context=context,
        mechanism=mechanism,
    )


def faust_options(settings: KafkaSettings) -> dict[str, Any]:
    """Keyword arguments for `faust.App`. Faust is to make no topic: `ensure_topics` does."""
    connection = connection_of(settings)
    try:
        credentials = _credentials(connection.client)
    except KafkaProblem as error:
        raise KafkaProblem(connection.scrub(f"{settings.properties}: {error}")) from None
    return {
        "broker": [f"kafka://{server}" for server in connection.servers.split(",")],
        "broker_credentials": credentials,
        "topic_allow_declare": False,
        "topic_disable_leader": True,
    }
