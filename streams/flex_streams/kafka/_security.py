"""A security property is honoured by both Kafka clients, or refused if less would be given than it asks for.

One that can go unmet with no loss of security gets a warning. None is dropped in silence.
"""

import logging
import re
import ssl
from functools import cache

from confluent_kafka import KafkaException, Producer

from flex_streams.kafka._errors import KafkaProblem

_log = logging.getLogger(__name__)

_PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "GSSAPI")
_TLS_CHOICES = (
    "ssl.protocol",
    "ssl.enabled.protocols",
    "ssl.cipher.suites",
    "ssl.endpoint.identification.algorithm",
)
_VERSION = re.compile(r"TLS(V1(\.[123])?)?|SSL(V2|V2HELLO|V3)?|DEFAULT")
#: OpenSSL offers these whatever the cipher list says. Neither client can narrow them, or turn TLS 1.3 off.
_TLS_13_SUITES = ("TLS_AES_128_GCM_SHA256", "TLS_AES_256_GCM_SHA384", "TLS_CHACHA20_POLY1305_SHA256")
#: librdkafka has no setting for the version. A client with no pre-shared key neither offers nor accepts this
#: suite, so a list of it alone leaves nothing below TLS 1.3.
NOTHING_BELOW_TLS_13 = "PSK-AES256-GCM-SHA384"
_JAVA_SUITE = re.compile(
    r"TLS_(?:RSA|(\w+))_WITH_(?:AES_(\d+)(?:_CBC|(_GCM))(_SHA\d*)|(CHACHA20_POLY1305)_SHA256)"
)


@cache
def _warn_once(message: str) -> None:
    """The file is read again for each client that a process makes."""
    _log.warning("Kafka properties: %s", message)


def _listed(text: str) -> list[str]:
    return re.findall(r"[^\s,:]+", text)


def _openssl_name(suite: str) -> str:
    """TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384 is ECDHE-RSA-AES256-GCM-SHA384."""
    if not (found := _JAVA_SUITE.fullmatch(suite)):
        return suite
    exchange, bits, mode, digest, chacha = found.groups("")
    return f"{exchange}_{chacha or f'AES{bits}{mode}{digest}'}".strip("_").replace("_", "-")


def _cipher_list(suites: str) -> str:
    """The suites below TLS 1.3, in OpenSSL's words. A list in Java's words speaks for TLS 1.3 as well."""
    names = _listed(suites)
    absent = [name for name in _TLS_13_SUITES if name not in names]
    if absent and any(name.startswith("TLS_") for name in names):
        left_out = f"ssl.cipher.suites leaves out {', '.join(absent)}"
        if not any(re.search("AES_?128", name) for name in names):
            raise KafkaProblem(
                f"{left_out} and allows no 128-bit AES, but the suites of TLS 1.3 cannot be turned off here; "
                "add them to the list, and restrict them on the brokers"
            )
        _warn_once(f"{left_out}; TLS 1.3 may use them all the same, and they are no weaker than the list")
    older = ":".join(_openssl_name(name) for name in names if name not in _TLS_13_SUITES)
    if not older:
        return NOTHING_BELOW_TLS_13
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).set_ciphers(older)
    except (ssl.SSLError, ValueError):
        raise KafkaProblem(
            f"ssl.cipher.suites: {older} names no suite that this host's OpenSSL has"
        ) from None
    return older


def _versions(properties: dict[str, str], key: str) -> list[str]:
    versions = _listed(properties.pop(key, "").upper())
    if not all(map(_VERSION.fullmatch, versions)):
        raise KafkaProblem(f"{key} must name versions of TLS, such as TLSv1.3, with no quotes")
    if versions and not {"TLSV1.3", "TLS", "SSL", "DEFAULT"}.intersection(versions):
        _warn_once(f"{key} leaves out TLSv1.3, which cannot be turned off here; TLS 1.2 or 1.3 is used")
    return versions


def _translate_tls(properties: dict[str, str]) -> None:
    _versions(properties, "ssl.protocol")  # in Java it names only the newest version
    versions = _versions(properties, "ssl.enabled.protocols")
    if suites := properties.pop("ssl.cipher.suites", ""):
        properties["ssl.cipher.suites"] = _cipher_list(suites)
    if "TLSV1.3" in versions and "TLSV1.2" not in versions:
        properties["ssl.cipher.suites"] = NOTHING_BELOW_TLS_13
    if (algorithm := properties.get("ssl.endpoint.identification.algorithm")) is not None:
        properties["ssl.endpoint.identification.algorithm"] = algorithm.lower() or "none"


def _has_kerberos() -> bool:
    try:
        Producer({"builtin.features": "sasl_gssapi", "log_level": 0})
    except KafkaException:
        return False
    return True


def _check_mechanism(mechanism: str) -> None:
    if mechanism not in _MECHANISMS:
        raise KafkaProblem(f"sasl.mechanism must be one of {', '.join(_MECHANISMS[:-1])}, with no quotes")
    if mechanism == "GSSAPI" and not _has_kerberos():
        raise KafkaProblem(
            "sasl.mechanism is GSSAPI (Kerberos), which is also the default, and confluent-kafka's wheels "
            "are built without it; use PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512"
        )


def _asks_for(layer: str, key: str, value: str) -> bool:
    """A key's password is no demand for TLS, and neither is a check that is turned off."""
    return key.startswith(f"{layer.lower()}.") and key != "ssl.key.password" and value not in ("", "none")


def translate_security(properties: dict[str, str]) -> dict[str, str]:
    properties = dict(properties)
    for key in properties.keys() & {"security.protocol", "sasl.mechanism"}:
        properties[key] = properties[key].upper()
    protocol = properties.get("security.protocol", "PLAINTEXT")
    if protocol not in _PROTOCOLS:
        raise KafkaProblem(f"security.protocol must be one of {', '.join(_PROTOCOLS)}, with no quotes")
    if "sasl.password" in properties:
        if "SASL" not in protocol:
            raise KafkaProblem("has a password, so security.protocol must be SASL_SSL or SASL_PLAINTEXT")
        if not properties.get("sasl.mechanism"):
            raise KafkaProblem("has a password but no sasl.mechanism (PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512)")
    for layer in ("SSL", "SASL"):
        asking = [key for key, value in properties.items() if _asks_for(layer, key, value)]
        if not asking or layer in protocol:
            continue
        if "security.protocol" not in properties:  # forgotten, not chosen
            raise KafkaProblem(
                f"its {layer.lower()}.* properties would have no effect, as security.protocol is {protocol} "
                f"by default; set that to {' or '.join(one for one in _PROTOCOLS if layer in one)}, "
                f"or to {protocol} if you mean it"
            )
        _warn_once(f"the {layer.lower()}.* properties have no effect, as security.protocol is {protocol}")
    if "SASL" in protocol:
        _check_mechanism(properties.get("sasl.mechanism", "GSSAPI"))
    if "SSL" in protocol:
        _translate_tls(properties)
    else:  # librdkafka would refuse Java's words even here
        properties = {key: value for key, value in properties.items() if key not in _TLS_CHOICES}
    return properties


def check_scheme(scheme: str, protocol: str) -> None:
    """Java passes over the `SSL://` before an address, but whoever wrote it expects TLS."""
    if scheme in _PROTOCOLS and any(layer in scheme and layer not in protocol for layer in ("SSL", "SASL")):
        raise KafkaProblem(
            f"a bootstrap server starts with {scheme}://, but security.protocol is {protocol}; "
            "set it in a properties file"
        )


def check_registry(registry: dict[str, str], credentials_source: str) -> None:
    """A source of URL, which is Java's default, asks for nothing: a URL with a password is refused."""
    if credentials_source not in ("USER_INFO", "URL") and "basic.auth.user.info" not in registry:
        raise KafkaProblem(
            "basic.auth.credentials.source must be USER_INFO, with the password in basic.auth.user.info"
        )
    if "http://" in registry["url"].lower() and any(key.startswith("ssl.") for key in registry):
        _warn_once("the schema.registry.ssl.* properties have no effect, as the registry's URL is not https")
