import asyncio

import pytest

from monitor.errors import InputError
from monitor.runtimes.kafka.connection import check_welcome, connection
from monitor.settings import load_settings
from tests.support.builders import messy_book, status_of, write_events, write_settings
from tests.support.guarded_broker import guarded_broker
from tests.support.servers import mortmon

PASSWORD = "correct horse"
KAFKA = """[kafka]
tls = true
ca_file = "certificate.pem"
certificate_file = "certificate.pem"
key_file = "key.pem"
sasl_mechanism = "PLAIN"
username = "monitor"
"""


@pytest.fixture
def address(tmp_path):
    with guarded_broker(tmp_path, "monitor", PASSWORD) as address:
        yield address


def test_ingest_and_a_worker_pass_mutual_tls_and_sasl(address, servers, tmp_path):
    config, book = write_settings(tmp_path, KAFKA), messy_book(200)
    (tmp_path / "password").write_text(PASSWORD + "\n")
    env = {"MORTMON_KAFKA_PASSWORD_FILE": str(tmp_path / "password")}
    worker = servers.worker(config, address, env=env)
    events = write_events(tmp_path / "book.jsonl", book)
    mortmon("ingest", "--config", config, "--to", f"kafka://{address}", events, env=env)
    assert worker.ready().settled_status() == status_of(book)
    worker.stop()
    assert PASSWORD not in worker.log.read_text()


@pytest.mark.parametrize(
    ("old", "new", "password", "cause"),
    [
        ("", "", "not the password", "SaslAuthenticationFailed"),
        ("", "", "", "needs MORTMON_KAFKA_PASSWORD"),
        ("PLAIN", "SCRAM-SHA-512", PASSWORD, "does not support SCRAM-SHA-512"),
        ('ca_file = "certificate.pem"', "", PASSWORD, "certificate verify failed"),
        ('"key.pem"', '"absent.pem"', PASSWORD, "kafka.certificate_file: cannot use"),
        ("tls = true", "", PASSWORD, "ca_file needs tls = true"),
    ],
)
def test_a_refusal_is_explained_and_not_waited_out(
    address, tmp_path, monkeypatch, old, new, password, cause
):
    monkeypatch.setenv("MORTMON_KAFKA_PASSWORD", password)
    with pytest.raises(InputError, match=cause) as refusal:
        settings = load_settings(write_settings(tmp_path, KAFKA.replace(old, new)))
        asyncio.run(check_welcome(connection([address], settings.kafka)))
    assert not password or password not in str(refusal.value)
