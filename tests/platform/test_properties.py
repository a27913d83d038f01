import pytest
from pydantic import ValidationError

from flex_streams.kafka import KafkaProblem, Publisher, consumer_config, faust_options, producer_config
from flex_streams.kafka._properties import connection_of
from flex_streams.kafka._security import _warn_once
from flex_streams.settings import KafkaSettings

JAVA = """\
# 本番
bootstrap.servers = SASL_SSL://a.example:9093, b.example
security.protocol: sasl_ssl
sasl.mechanism=PLAIN
sasl.jaas.config=org.apache.kafka.common.security.plain.PlainLoginModule required \\
    username='flex' password="hunter2 \\\\"=;";
ssl.endpoint.identification.algorithm=
acks=all
key.serializer=org.apache.kafka.common.serialization.StringSerializer
group.id=someone-elses
"""
SASL = "security.protocol=SASL_SSL\nsasl.username=u\nsasl.password=hunter2\n"
TLS = "security.protocol=SSL\n"
REGISTRY = "schema.registry.url=http://127.0.0.1:1\n"


def settings_of(tmp_path, text, encoding="utf-8", **fields):
    path = tmp_path / "client.properties"
    path.write_bytes(text.encode(encoding))
    return KafkaSettings(properties=path, **fields)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp932"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", " \r"])
def test_a_java_file_is_translated_however_it_was_saved(tmp_path, encoding, newline):
    settings = settings_of(tmp_path, JAVA.replace("\n", newline), encoding)
    config = producer_config(settings)
    assert config["bootstrap.servers"] == "a.example:9093,b.example:9092"
    assert (config["sasl.username"], config["sasl.password"]) == ("flex", 'hunter2 "=;')
    assert config["ssl.endpoint.identification.algorithm"] == "none"
    assert consumer_config(settings)["group.id"] == "flex.reader"
    options = faust_options(settings)
    assert options["broker"] == ["kafka://a.example:9093", "kafka://b.example:9092"]
    credentials = options["broker_credentials"]
    assert (credentials.protocol.value, credentials.password) == ("SASL_SSL", 'hunter2 "=;')
    assert not credentials.ssl_context.check_hostname
    assert "hunter2" not in repr(options)


def test_the_setting_wins_over_the_files_address(tmp_path):
    settings = settings_of(tmp_path, JAVA, bootstrap_servers="127.0.0.1:1")
    assert producer_config(settings)["bootstrap.servers"] == "127.0.0.1:1"


def test_librdkafkas_password_has_no_escapes(tmp_path):
    settings = settings_of(tmp_path, SASL.replace("hunter2", r"a\tb") + "sasl.mechanisms=PLAIN")
    assert producer_config(settings)["sasl.password"] == r"a\tb"


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "holds no properties"),
        ('security.protocol="SSL"', "with no quotes"),
        (SASL + "sasl.mechanism=", "no sasl.mechanism"),
        ("acks=1", "acks must be all"),
        ("enable.idempotence=false", "enable.idempotence must be true"),
        ("a=b\nhunter2", "line 2 is not name=value"),
        ("sasl.password=hunter2", "security.protocol must be SASL_SSL"),
        (SASL, "no sasl.mechanism"),
        ('sasl.jaas.config=x.Krb5LoginModule required keyTab="hunter2";', "only for PlainLoginModule"),
        ('sasl.jaas.config=x.PlainLoginModule required password="hunter2";', "needs a username"),
        ("sasl.password=${file:/hunter2:key}", "config provider"),
        ("ssl.truststore.location=absent.jks", "cannot read absent.jks"),
        ("ssl.ca.location=absent.pem", "there is no absent.pem"),
        ("ssl.keystore.key=hunter2", "holds no certificate"),
        ("schema.registry.url=https://u:hunter2@r.example", "basic.auth.user.info"),
        (TLS + 'ssl.enabled.protocols="TLSv1.3"', "ssl.enabled.protocols must name versions of TLS"),
        (TLS + "ssl.protocol=TLSv1.4", "ssl.protocol must name versions of TLS"),
        (TLS + "ssl.cipher.suites=TLS_AES_256_GCM_SHA384", "leaves out TLS_AES_128_GCM_SHA256, TLS_CHACHA"),
        (TLS + "ssl.cipher.suites=TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384", "TLS 1.3 cannot be turned off"),
        (TLS + "ssl.cipher.suites=STRONG", "ssl.cipher.suites: STRONG names no suite"),
        (TLS + "ssl.keystore.type=PKCS11", "ssl.keystore.type is PKCS11"),
        (TLS + "ssl.truststore.location=a\nssl.truststore.certificates=b", "both as a location and inline"),
        (TLS + "ssl.truststore.certificates=a\nssl.ca.pem=b", "ssl.truststore and ssl.ca.pem are both"),
        ("ssl.enabled.protocols=TLSv1.3", "no effect, as security.protocol is PLAINTEXT"),
        ("sasl.mechanism=OAUTHBEARER", "sasl.* properties would have no effect"),
        (SASL + "sasl.mechanism=PLAIN.", "sasl.mechanism must be one of PLAIN, SCRAM-SHA-256"),
        ("security.protocol=SASL_SSL\nsasl.mechanism=gssapi", "wheels are built without it"),
        ("security.protocol=SASL_PLAINTEXT", "GSSAPI (Kerberos), which is also the default"),
        (REGISTRY + "basic.auth.credentials.source=SASL_INHERIT", "must be USER_INFO"),
        ("lingering.ms=5", 'No such configuration property: "lingering.ms"'),
        (SASL + "sasl.mechanism=PLAIN\ncompression.type=hunter2", "Invalid value"),
    ],
)
def test_what_cannot_be_used_is_named_without_its_secrets(tmp_path, text, said):
    with pytest.raises(KafkaProblem, match=r"client\.properties") as caught:
        Publisher(settings_of(tmp_path, text, bootstrap_servers="127.0.0.1:1"))
    assert said in str(caught.value)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("content", "said"),
    [(b"\xfe\xed\xfe\xed\0\0\0\2", "keytool -importkeystore"), (b"junk", "neither PEM nor")],
)
def test_a_store_that_cannot_be_read_says_what_to_do(tmp_path, content, said):
    (tmp_path / "store").write_bytes(content)
    with pytest.raises(KafkaProblem, match=said):
        producer_config(settings_of(tmp_path, f"ssl.truststore.location={tmp_path}/store"))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("security.protocol=SASL_SSL\nsasl.mechanism=OAUTHBEARER", "cannot use sasl.mechanism OAUTHBEARER"),
        ("security.protocol=SSL\nssl.crl.location=revoked.pem", "ssl.crl.location cannot be translated"),
        ("security.protocol=SASL_SSL\nsasl.mechanism=PLAIN", "needs sasl.username"),
        ("security.protocol=SSL\nssl.ca.pem=junk", "cannot be loaded"),
    ],
)
def test_the_agents_refuse_what_their_client_cannot_do(tmp_path, text, said):
    with pytest.raises(KafkaProblem, match=said):
        faust_options(settings_of(tmp_path, text))


@pytest.mark.parametrize("servers", ["a b", "host:99999", "host:9092,", "u:hunter2@host:9092"])
def test_a_malformed_address_is_refused(servers):
    with pytest.raises(KafkaProblem, match="must be host:port") as caught:
        producer_config(KafkaSettings(bootstrap_servers=servers))
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("scheme", ["SSL", "sasl_ssl", "SASL_PLAINTEXT"])
def test_an_address_that_asks_for_security_is_not_reached_in_plain_text(scheme):
    with pytest.raises(KafkaProblem, match=f"{scheme.upper()}://, but security.protocol is PLAINTEXT"):
        producer_config(KafkaSettings(bootstrap_servers=f"{scheme}://127.0.0.1:1"))


def test_javas_defaults_and_names_of_suites_are_translated(tmp_path):
    text = (
        f"{TLS}{REGISTRY}basic.auth.credentials.source=USER_INFO\n"
        "ssl.protocol=TLSv1.3\nssl.enabled.protocols=TLSv1.2, TLSv1.3\n"
        "ssl.cipher.suites=TLS_AES_128_GCM_SHA256, TLS_AES_256_GCM_SHA384, TLS_CHACHA20_POLY1305_SHA256, "
        "TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256, TLS_DHE_RSA_WITH_AES_256_GCM_SHA384, "
        "TLS_RSA_WITH_AES_128_CBC_SHA"
    )
    suites = producer_config(settings_of(tmp_path, text))["ssl.cipher.suites"]
    assert suites == "ECDHE-RSA-CHACHA20-POLY1305:DHE-RSA-AES256-GCM-SHA384:AES128-SHA"


@pytest.mark.parametrize(
    ("text", "suites", "warning"),
    [
        (TLS + "ssl.protocol=TLSv1.2", None, "ssl.protocol leaves out TLSv1.3"),
        (TLS + "ssl.enabled.protocols=TLSv1.2,TLSv1.1,TLSv1", None, "ssl.enabled.protocols leaves out"),
        (TLS + "ssl.enabled.protocols=TLSv1.1", None, "TLS 1.2 or 1.3 is used"),
        (TLS + "ssl.cipher.suites=TLS_RSA_WITH_AES_128_GCM_SHA256", "AES128-GCM-SHA256", "no weaker"),
        ("security.protocol=PLAINTEXT\nssl.cipher.suites=TLS_AES_256_GCM_SHA384", None, "ssl.* properties"),
        (TLS + "sasl.mechanism=GSSAPI", None, "sasl.* properties have no effect"),
        (REGISTRY + "schema.registry.ssl.ca.location=ca.pem", None, "URL is not https"),
    ],
)
def test_what_goes_unmet_with_no_loss_of_security_is_warned_of_once(tmp_path, caplog, text, suites, warning):
    _warn_once.cache_clear()
    settings = settings_of(tmp_path, text)
    assert producer_config(settings).get("ssl.cipher.suites") == suites
    faust_options(settings)
    (said,) = caplog.messages
    assert warning in said


@pytest.mark.parametrize(("source", "auth"), [("URL", None), ("SASL_INHERIT", "u:p")])
def test_a_source_of_credentials_that_loses_none_is_taken(tmp_path, source, auth):
    settings = settings_of(tmp_path, f"{REGISTRY}basic.auth.credentials.source={source}", registry_auth=auth)
    assert connection_of(settings).registry.get("basic.auth.user.info") == auth


def test_the_agents_write_no_tls_secrets_for_a_variable(tmp_path, monkeypatch):
    monkeypatch.setenv("SSLKEYLOGFILE", str(tmp_path / "keys"))
    assert faust_options(settings_of(tmp_path, TLS))["broker_credentials"].context.keylog_filename is None


def test_settings_never_show_the_registrys_password():
    settings = KafkaSettings(registry_url="https://r.example", registry_auth="u:hunter2")
    assert "hunter2" not in repr(settings) + settings.model_dump_json()
    with pytest.raises(ValidationError, match="registry_auth") as caught:
        KafkaSettings(registry_url="https://u:hunter2@r.example")
    assert "hunter2" not in str(caught.value)


LIBRDKAFKA = "security.protocol=SASL_SSL\nsasl.mechanisms=PLAIN\n"
JAAS = "sasl.jaas.config=x.PlainLoginModule required "


@pytest.mark.parametrize(
    ("text", "key", "value"),
    [
        (LIBRDKAFKA + r"sasl.username=CORP\tanaka", "sasl.username", r"CORP\tanaka"),
        (LIBRDKAFKA + r"ssl.key.password=a\tb\\c", "ssl.key.password", r"a\tb\\c"),
        (LIBRDKAFKA + "sasl.password=abc\\\nlinger.ms=7", "sasl.password", "abc\\"),
        (LIBRDKAFKA + "sasl.password=abc\\\nlinger.ms=7", "linger.ms", "7"),
        (LIBRDKAFKA + "sasl.password=abc\\", "sasl.password", "abc\\"),
        (LIBRDKAFKA + r"ssl.ca.pem=a\nb", "ssl.ca.pem", "a\nb"),
        (JAVA + r"ssl.key.password=a\\b\tc", "ssl.key.password", "a\\b\tc"),
        (JAVA + "ssl.key.password=ab\\\n  cd", "ssl.key.password", "abcd"),
        (JAVA.replace("'flex'", r"'CORP\\\\tanaka'"), "sasl.username", r"CORP\tanaka"),
        (r"ssl.key.password=a\\b\=\ud83d\ude00", "ssl.key.password", "a\\b=\U0001f600"),
        ("bootstrap.servers=a.example\\:1,\\\nb.example:2", "bootstrap.servers", "a.example:1,b.example:2"),
    ],
)
def test_a_backslash_means_what_the_files_dialect_says(tmp_path, text, key, value):
    assert producer_config(settings_of(tmp_path, text))[key] == value


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (r"ssl.key.password=hunter2\t", "line 1: a backslash in ssl.key.password may be an escape"),
        (JAVA + "sasl.username=u\nssl.key.password=hunter2\\t", "line 12: .* both Java's names"),
        (JAVA + r"sasl.password=hunter2\\t", "line 11: .* both Java's names"),
        (JAAS + r'username="CORP\tanaka" password="hunter2";', "line 1: .* four backslashes"),
        (LIBRDKAFKA + "sasl.password=abc\\\nhunter2=", "line 3 ends in a backslash"),
        ("ssl.truststore.password=hunter2\\\nclient.id=x", "line 1 ends in a backslash"),
        ("ssl.truststore.password=hunter2\\\n", "line 1 ends in a backslash"),
        ("client.id=x\\\nssl.key.password=hunter2", "line 1 ends in a backslash"),
        (JAAS + '\\\nusername="u" password="hunter2"; \\\nclient.id=x', "line 2 ends in a backslash"),
    ],
)
def test_a_doubtful_backslash_is_refused_by_its_line(tmp_path, text, said):
    with pytest.raises(KafkaProblem, match=said) as caught:
        producer_config(settings_of(tmp_path, text))
    assert "hunter2" not in str(caught.value)
