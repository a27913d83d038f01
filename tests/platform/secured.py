"""A broker with TLS, SASL/SCRAM and ACLs, and the certificates for it."""

from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path

from confluent_kafka import admin as kafka
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, PrivateFormat, pkcs12

from flex_streams.kafka import KafkaProblem, admin
from flex_streams.settings import KafkaSettings
from tests.support.kafka import fresh_prefix, own_broker, wait_for

PASSWORD = "s3cr3t-Xy7=pw"


def certificate(name, issuer=None):
    """A key and its certificate: an authority's, unless `issuer` is given."""
    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    now = datetime.now(UTC)
    builder = x509.CertificateBuilder(
        issuer[1].subject if issuer else subject,
        subject,
        key.public_key(),
        x509.random_serial_number(),
        now - timedelta(days=1),
        now + timedelta(days=1),
    )
    builder = builder.add_extension(x509.BasicConstraints(ca=not issuer, path_length=None), True)
    builder = builder.add_extension(
        x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), False
    )
    return key, builder.sign(issuer[0] if issuer else key, hashes.SHA256())


def write_certificates(folder):
    authority = certificate("authority")
    (folder / "ca.pem").write_bytes(authority[1].public_bytes(Encoding.PEM))
    (folder / "other-ca.pem").write_bytes(certificate("stranger")[1].public_bytes(Encoding.PEM))
    locked = serialization.BestAvailableEncryption(PASSWORD.encode())
    (folder / "ca.p12").write_bytes(
        pkcs12.serialize_key_and_certificates(None, None, None, [authority[1]], locked)
    )
    for name in ("broker", "client"):
        key, signed = certificate(name, authority)
        plain = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, serialization.NoEncryption())
        (folder / f"{name}.pem").write_bytes(plain + signed.public_bytes(Encoding.PEM))
        (folder / f"{name}.p12").write_bytes(
            pkcs12.serialize_key_and_certificates(b"k", key, signed, None, locked)
        )


@dataclass
class Secured:
    broker: object
    folder: Path

    def root(self, prefix):
        """An administrator's settings."""
        return KafkaSettings(bootstrap_servers=self.broker.bootstrap_servers, prefix=prefix, partitions=2)

    def settings(self, text, listener="SCRAM", prefix=None):
        prefix = prefix or fresh_prefix()
        path = self.folder / f"{fresh_prefix()}.properties"
        path.write_text(f"bootstrap.servers={self.broker.address(listener)}\n{text}")
        return KafkaSettings(prefix=prefix, properties=path, partitions=2)

    def scram(self, password=PASSWORD, authority="ca.pem"):
        """A properties file as a Java team has it."""
        return (
            "security.protocol=SASL_SSL\nsasl.mechanism=SCRAM-SHA-512\n"
            "sasl.jaas.config=org.apache.kafka.common.security.scram.ScramLoginModule required \\\n"
            f'    username="flex" \\\n    password="{password}";\n'
            f"ssl.truststore.type=PEM\nssl.truststore.location={self.folder / authority}\n"
        )

    def allow(self, prefix, *operations, resource="topic", user="flex"):
        client = admin(self.root(prefix))
        rules = [
            kafka.AclBinding(resource, f"{prefix}.", "prefixed", f"User:{user}", "*", operation, "allow")
            for operation in operations
        ]
        for answer in client.create_acls(rules).values():
            answer.result()
        mine = kafka.AclBindingFilter(resource, f"{prefix}.", "prefixed", None, None, "any", "any")
        wait_for(lambda: set(client.describe_acls(mine).result()) >= set(rules), "ACLs")


def _signs_in(settings):
    try:
        return admin(settings) is not None
    except KafkaProblem:
        return False


@contextmanager
def secured_broker(folder):
    write_certificates(folder)
    properties = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:CN=client",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": str(folder / "broker.pem"),
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": str(folder / "ca.pem"),
        "listener.name.mutual.ssl.client.auth": "required",
        "listener.name.older.ssl.enabled.protocols": "TLSv1.2",
        "listener.name.older.ssl.cipher.suites": "TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256",
        "listener.name.older.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "SCRAM-SHA-512",
        "listener.name.scram.scram-sha-512.sasl.jaas.config": (
            "org.apache.kafka.common.security.scram.ScramLoginModule required;"
        ),
    }
    with own_broker(properties, listeners={"SCRAM": "SASL_SSL", "MUTUAL": "SSL", "OLDER": "SSL"}) as broker:
        secured = Secured(broker, folder)
        client = admin(secured.root("setup"))
        how = kafka.ScramCredentialInfo(kafka.ScramMechanism.SCRAM_SHA_512, 4096)
        user = kafka.UserScramCredentialUpsertion("flex", how, PASSWORD.encode())
        client.alter_user_scram_credentials([user])["flex"].result()
        wait_for(lambda: _signs_in(secured.settings(secured.scram())), "sign-in")
        yield secured
