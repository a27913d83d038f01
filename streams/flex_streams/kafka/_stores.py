"""Turns Java's trust and key stores into the PEM text that librdkafka and Python's ssl take."""

import re
import textwrap
from pathlib import Path

from flex_streams.kafka._errors import KafkaProblem

_JKS_MAGIC = (b"\xfe\xed\xfe\xed", b"\xce\xce\xce\xce")
_PEM_BLOCK = re.compile(r"-----BEGIN ([A-Z ]+)-----(.*?)-----END \1-----", re.DOTALL)


def _blocks(text: str, kind: str) -> str:
    """The PEM blocks of a kind, with the line breaks that a properties file loses put back."""
    return "".join(
        "\n".join(
            [f"-----BEGIN {name}-----", *textwrap.wrap("".join(body.split()), 64), f"-----END {name}-----\n"]
        )
        for name, body in _PEM_BLOCK.findall(text)
        if name.endswith(kind)
    )


def _pkcs12_as_pem(data: bytes, store: str, password: str | None) -> str:
    from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat, pkcs12

    try:
        key, own, others = pkcs12.load_key_and_certificates(data, password.encode() if password else None)
    except ValueError:
        raise KafkaProblem(
            f"{store}.location is neither PEM nor PKCS12, or {store}.password is wrong"
        ) from None
    parts = [certificate.public_bytes(Encoding.PEM) for certificate in (own, *others) if certificate]
    if key:
        parts.append(key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
    return b"".join(parts).decode()


def _take_store(properties: dict[str, str], store: str, *inline: str) -> str:
    """Remove a store's properties, and give its content. The content decides its type, as in Java."""
    if (kind := properties.pop(f"{store}.type", "")).upper() not in ("", "PEM", "PKCS12", "JKS"):
        raise KafkaProblem(f"{store}.type is {kind}, which only Java reads; use PEM or PKCS12")
    password = properties.pop(f"{store}.password", None)
    text = "".join(properties.pop(f"{store}.{name}", "") for name in inline)
    location = properties.pop(f"{store}.location", None)
    if not location:
        return text
    if text:
        raise KafkaProblem(f"{store} is given both as a location and inline; keep one")
    try:
        data = Path(location).read_bytes()
    except OSError as error:
        raise KafkaProblem(f"{store}.location: cannot read {location}: {error.strerror}") from None
    if data.startswith(_JKS_MAGIC):
        raise KafkaProblem(
            f"{store}.location is a JKS store, which only Java reads. Convert it: "
            f"keytool -importkeystore -srckeystore {location} -destkeystore store.p12 -deststoretype PKCS12"
        )
    return data.decode("latin-1") if b"-----BEGIN" in data else _pkcs12_as_pem(data, store, password)


def translate_stores(properties: dict[str, str]) -> dict[str, str]:
    properties = dict(properties)
    trusted = _take_store(properties, "ssl.truststore", "certificates")
    own = _take_store(properties, "ssl.keystore", "key", "certificate.chain")
    for key, store, text, kind in (
        ("ssl.ca.pem", "ssl.truststore", trusted, "CERTIFICATE"),
        ("ssl.certificate.pem", "ssl.keystore", own, "CERTIFICATE"),
        ("ssl.key.pem", "ssl.keystore", own, "PRIVATE KEY"),
    ):
        if text:
            # Both clients trust the authorities of ssl.ca.location as well, but can have only one identity.
            location = key if store == "ssl.truststore" else key.replace(".pem", ".location")
            if rivals := properties.keys() & {key, location}:
                raise KafkaProblem(f"{store} and {min(rivals)} are both given; keep one")
            properties[key] = _blocks(text, kind)
            if not properties[key]:
                raise KafkaProblem(f"{store} holds no {kind.lower()}")
    for key in ("ssl.ca.location", "ssl.certificate.location", "ssl.key.location"):
        if properties.get(key, "probe") != "probe" and not Path(properties[key]).exists():
            raise KafkaProblem(f"{key}: there is no {properties[key]}")
    return properties
