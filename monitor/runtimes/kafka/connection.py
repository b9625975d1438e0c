"""What every Kafka client needs to reach the brokers: their addresses, TLS and SASL."""

import ssl
from typing import Any

from aiokafka import errors
from aiokafka.conn import create_conn

from monitor.credentials import secret
from monitor.errors import InputError
from monitor.settings.kafka import Kafka

REQUEST_TIMEOUT_MS = 15_000
# Arguments for any of aiokafka's clients. They hold the password, so never log them.
Connection = dict[str, Any]
_REFUSALS = (ssl.SSLError, errors.SaslAuthenticationFailed, errors.UnsupportedSaslMechanismError)


def connection(brokers: list[str], settings: Kafka) -> Connection:
    transport = "SSL" if settings.tls else "PLAINTEXT"
    reach: Connection = {
        "bootstrap_servers": brokers,
        "request_timeout_ms": REQUEST_TIMEOUT_MS,
        "security_protocol": transport,
        "ssl_context": _context(settings) if settings.tls else None,
    }
    if settings.sasl_mechanism is None:
        return reach
    if (password := secret("MORTMON_KAFKA_PASSWORD")) is None:
        raise InputError(
            "kafka.sasl_mechanism needs MORTMON_KAFKA_PASSWORD, or the same with _FILE"
        )
    return reach | {
        "security_protocol": f"SASL_{transport}",
        "sasl_mechanism": settings.sasl_mechanism,
        "sasl_plain_username": settings.username,
        "sasl_plain_password": password,
    }


async def check_welcome(reach: Connection) -> None:
    """aiokafka reports a refused certificate or password as an outage, to be waited out."""
    options = {name: value for name, value in reach.items() if name != "bootstrap_servers"}
    for broker in reach["bootstrap_servers"] if reach["security_protocol"] != "PLAINTEXT" else ():
        host, _, port = broker.rpartition(":")
        try:
            (await create_conn(host.strip("[]"), int(port), **options)).close()
        except (errors.KafkaError, OSError) as failure:
            for cause in (failure, failure.__cause__):
                if isinstance(cause, _REFUSALS) and not isinstance(cause, ssl.SSLEOFError):
                    raise InputError(
                        f"cannot connect to {broker} with the settings under [kafka]: {cause}"
                    ) from failure
        else:
            return


def _context(settings: Kafka) -> ssl.SSLContext:
    """The broker's certificate and name are always checked."""
    place = f"kafka.ca_file: cannot use {settings.ca_file}"
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.certificate_file:
            place = f"kafka.certificate_file: cannot use {settings.certificate_file} and its key"
            # With no password given, OpenSSL would ask for one at the terminal.
            password = secret("MORTMON_KAFKA_KEY_PASSWORD") or ""
            context.load_cert_chain(settings.certificate_file, settings.key_file, password)
    except OSError as error:
        raise InputError(f"{place}: {error.strerror}") from error
    return context
