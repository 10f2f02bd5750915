"""Mutual TLS and an API key in front of a real Temporal server, as Temporal Cloud has."""

import asyncio
import datetime
import ssl
from contextlib import asynccontextmanager, suppress

import hpack
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

SERVER_NAME = "temporal.test"

_PREFACE_BYTES = 24
_HEADERS, _SETTINGS = 1, 4
_END_OF_HEADERS_AND_STREAM = 5


def issue_certificates(folder):
    """Writes `ca`, `server` and `client`, each as .pem and .key."""
    now, gateway = datetime.datetime.now(datetime.UTC), None
    for role in ("ca", "server", "client"):
        key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string(f"CN={role}")
        signer, issuer = gateway = gateway or (key, name)
        day = datetime.timedelta(days=1)
        certificate = (
            x509.CertificateBuilder(
                issuer, name, key.public_key(), x509.random_serial_number(), now - day, now + day
            )
            .add_extension(x509.BasicConstraints(role == "ca", None), critical=True)
            .add_extension(x509.SubjectAlternativeName([x509.DNSName(SERVER_NAME)]), critical=False)
            .sign(signer, hashes.SHA256())
        )
        pem = serialization.Encoding.PEM
        (folder / f"{role}.pem").write_bytes(certificate.public_bytes(pem))
        (folder / f"{role}.key").write_bytes(
            key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        )


@asynccontextmanager
async def gateway(address, folder, api_key):
    """Yields the `TEMPORAL_*` variables that get through it."""
    issue_certificates(folder)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "server.pem", folder / "server.key")
    context.load_verify_locations(folder / "ca.pem")
    context.verify_mode = ssl.CERT_REQUIRED
    context.set_alpn_protocols(["h2"])

    async def relay(from_client, to_client):
        from_server, to_server = await asyncio.open_connection(*address.split(":"))
        replies = asyncio.create_task(_copy(from_server, to_client))
        try:
            with suppress(asyncio.IncompleteReadError, OSError, asyncio.CancelledError):
                await _copy_requests(from_client, to_server, to_client, api_key)
        finally:
            replies.cancel()
            to_server.close()
            to_client.close()

    server = await asyncio.start_server(relay, "127.0.0.1", 0, ssl=context)
    try:
        yield {
            "TEMPORAL_ADDRESS": f"127.0.0.1:{server.sockets[0].getsockname()[1]}",
            "TEMPORAL_API_KEY": api_key,
            "TEMPORAL_TLS_SERVER_NAME": SERVER_NAME,
            "TEMPORAL_TLS_SERVER_CA_CERT_PATH": str(folder / "ca.pem"),
            "TEMPORAL_TLS_CLIENT_CERT_PATH": str(folder / "client.pem"),
            "TEMPORAL_TLS_CLIENT_KEY_PATH": str(folder / "client.key"),
        }
    finally:
        server.close()


async def _copy(reader, writer):
    with suppress(OSError):
        while data := await reader.read(65536):
            writer.write(data)


async def _copy_requests(from_client, to_server, to_client, api_key):
    """HTTP/2 frames, until a request comes without the key."""
    decoder = hpack.Decoder()
    to_server.write(await from_client.readexactly(_PREFACE_BYTES))
    while True:
        head = await from_client.readexactly(9)
        body = await from_client.readexactly(int.from_bytes(head[:3]))
        if head[3] == _HEADERS and dict(decoder.decode(body)).get("authorization") != f"Bearer {api_key}":
            refusal = {":status": "200", "grpc-status": "16", "grpc-message": "Request unauthorized."}
            to_client.write(_frame(_SETTINGS, 0, bytes(4), b""))
            to_client.write(
                _frame(_HEADERS, _END_OF_HEADERS_AND_STREAM, head[5:], hpack.Encoder().encode(refusal))
            )
            await from_client.read()  # The client hangs up once it has read that.
            return
        to_server.write(head + body)


def _frame(kind, flags, stream, body):
    return len(body).to_bytes(3) + bytes([kind, flags]) + stream + body
