"""A fleet on a Redis that it reaches over TLS."""

import ipaddress
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from redis.asyncio import Redis

from tests.support.history import of_type, runs
from tests.support.waiting import until
from tripgate.host import hosted
from tripgate.standalone.servers import free_port
from tripgate.testing import ValkeyServer


def write_certificate(folder):
    """It signs itself, for the loopback address."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "Tripgate's tests")])
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
    certificate = builder.add_extension(loopback, critical=False).sign(key, hashes.SHA256())
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    (folder / "certificate.pem").write_bytes(certificate.public_bytes(pem))
    (folder / "key.pem").write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain))
    return folder / "certificate.pem", folder / "key.pem"


@pytest.fixture
async def tls(tmp_path):
    """The server's URL, and its certificate."""
    (certificate, key), port = write_certificate(tmp_path), free_port()
    arguments = ["--tls-port", port, "--tls-auth-clients", "no"]
    arguments += ["--tls-cert-file", certificate, "--tls-key-file", key]
    async with ValkeyServer(arguments=list(map(str, arguments))):
        yield f"rediss://127.0.0.1:{port}", certificate


async def test_a_trip_is_collected_and_mirrored_over_tls(tls, make_rig, client):
    url, certificate = tls
    rig = make_rig(client, f"{url}?ssl_ca_certs={certificate}")
    failing, other = await rig.worker(plugin=(plugin := rig.plugin())), await rig.worker()
    async with hosted(failing.client, plugin.options) as registry, Redis.from_url(rig.redis_url) as redis:
        await until(lambda: registry.fleet.redis.server)
        await rig.trip(failing)
        await other.until_call(lambda result: result.skipped)

        async def is_mirrored():
            return await redis.get(rig.key.redis_key("default", "state")) == b"open"

        await until(is_mirrored)
    markers = of_type(await runs(client, rig.key.workflow_id), "MARKER_RECORDED")
    assert "tripgate.roll_call" in str(markers)


async def test_a_certificate_that_is_not_trusted_is_refused_and_circuits_work(tls, make_rig, client, caplog):
    rig = make_rig(client, tls[0])
    worker = await rig.worker()
    await until(lambda: "Redis is unreachable" in caplog.text)
    await rig.trip(worker)
    assert (await worker.call()).skipped
