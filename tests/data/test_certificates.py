"""Downloads over TLS, from a server on loopback whose root has no key identifier."""

import datetime
import fcntl
import ssl
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import certifi
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from vrdist.data.download import MissingData, Published, fetch

TEXT = b"1 1:3 2:4\n0 2:5\n"
PEM = serialization.Encoding.PEM


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Length", str(len(TEXT)))
        self.end_headers()
        self.wfile.write(TEXT)

    def log_message(self, *_):
        pass


def certificate(name, key, signer, extension):
    subject, issuer = (x509.Name.from_rfc4514_string(f"CN={each}") for each in (name, "root"))
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(1)
    serial = x509.random_serial_number()
    draft = x509.CertificateBuilder(issuer, subject, key.public_key(), serial, now - day, now + day)
    return draft.add_extension(extension, True).sign(signer, hashes.SHA256()).public_bytes(PEM)


@pytest.fixture
def port(tmp_path, monkeypatch):
    monkeypatch.setenv("VRDIST_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("VRDIST_OFFLINE", "0")
    monkeypatch.setenv("no_proxy", "*")
    root, key = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))
    authority = x509.BasicConstraints(True, None)
    (tmp_path / "root.pem").write_bytes(certificate("root", root, root, authority))
    names = x509.SubjectAlternativeName([x509.DNSName("localhost")])
    private = key.private_bytes(
        PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    (tmp_path / "server.pem").write_bytes(certificate("server", key, root, names) + private)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "server.pem")

    default = ssl.create_default_context

    def as_in_python_3_13():
        strict = default()
        strict.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return strict

    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server.server_port
        server.shutdown()


@pytest.mark.parametrize("store", ["certifi", "system"])
def test_either_store_of_roots_serves_and_both_checks_stay_on(port, tmp_path, monkeypatch, store):
    file = Published("a.svm", f"https://localhost:{port}")
    with pytest.raises(MissingData, match="certificate verify failed"):
        fetch(file, None)
    if store == "certifi":
        monkeypatch.setattr(certifi, "where", lambda: str(tmp_path / "root.pem"))
    else:
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "root.pem"))
    with pytest.raises(MissingData, match="mismatch"):
        fetch(Published("a.svm", f"https://127.0.0.1:{port}"), None)

    def no_locks(*_):
        raise OSError(524, "no locks on this disk")

    monkeypatch.setattr(fcntl, "flock", no_locks)
    assert fetch(file, None).read_bytes() == TEXT
