"""Strict verifiers accept what we issue, and certificates from before that still work."""

import datetime
import ssl
import subprocess
from contextlib import suppress

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.x509.oid import ExtendedKeyUsageOID as Use

from bus_node.operator import certificates
from tests.bus_node.network.test_own_certificate import KEYS, PEM
from tests.bus_node.operator.test_joining import signed
from tests.bus_node.service import harness
from tests.bus_node.service.harness import chain, on_a_loop, serving, until
from tests.commands import bus_command, command


def certificate(name, key, issuer, signer, *extensions):
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    names = (x509.Name.from_rfc4514_string(f"CN={each}") for each in (issuer, name))
    serial = x509.random_serial_number()
    draft = x509.CertificateBuilder(*names, key.public_key(), serial, now - day, now + 999 * day)
    for each in extensions:
        draft = draft.add_extension(each, isinstance(each, x509.BasicConstraints | x509.KeyUsage))
    return draft.sign(signer, hashes.SHA256()).public_bytes(PEM)


def authority_in(folder, *extensions):
    """With no further extension, it is as the first releases made it."""
    folder.mkdir()
    certificates.write_key(key := KEYS["P-256"](), folder / "authority.key")
    pem = certificate("stored", key, "stored", key, x509.BasicConstraints(True, 0), *extensions)
    (folder / "authority.pem").write_bytes(pem)
    return key


def sign_as_the_first_releases(folder, signer):
    extensions = (
        x509.BasicConstraints(False, None),
        x509.SubjectAlternativeName([x509.DNSName(folder.name)]),
        x509.ExtendedKeyUsage([Use.SERVER_AUTH, Use.CLIENT_AUTH]),
    )
    key = certificates.read_key(folder / "bus.key")
    (folder / "bus.pem").write_bytes(certificate(folder.name, key, "stored", signer, *extensions))


def renew(folder, authority):
    assert bus_command("init", folder).returncode == signed(folder, authority).returncode == 0


@pytest.fixture(params=["split", "deploy", "P-256", "P-384", "RSA", "foreign"])
def issued(request, tmp_path):
    """The folder of bus 2, with a certificate from that command, or from `sign`."""
    how, folder = request.param, tmp_path / "bus-2"
    done = command("deploy" if how == "deploy" else "split", "paper3", "--out", tmp_path)
    assert done.returncode == 0
    if how in KEYS:
        (folder / "bus.key").unlink()
        certificates.write_key(KEYS[how](), folder / "bus.key")
    if how == "foreign":
        signs = x509.KeyUsage(*[False] * 5, True, *[False] * 3)
        authority_in(tmp_path / "ca", signs, x509.SubjectKeyIdentifier(b"not a hash"))
    if how not in ("split", "deploy"):
        renew(folder, tmp_path / "ca")
    return folder


def test_pythons_strict_verifier_accepts_both_ends(issued):
    contexts = [ssl.SSLContext(x) for x in (ssl.PROTOCOL_TLS_CLIENT, ssl.PROTOCOL_TLS_SERVER)]
    for context in contexts:
        context.verify_mode = ssl.CERT_REQUIRED
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        context.load_cert_chain(issued / "bus.pem", issued / "bus.key")
        context.load_verify_locations(issued / "authority.pem")
    there, back = ssl.MemoryBIO(), ssl.MemoryBIO()
    ends = [
        contexts[0].wrap_bio(back, there, server_hostname="bus-2"),
        contexts[1].wrap_bio(there, back, server_side=True),
    ]
    for end in ends * 3:
        with suppress(ssl.SSLWantReadError):
            end.do_handshake()
    assert [end.getpeercert()["subjectAltName"] for end in ends] == [(("DNS", "bus-2"),)] * 2


@pytest.mark.slow
def test_openssl_accepts_it_strictly_for_each_purpose(issued):
    verify = ["openssl", "verify", "-x509_strict", "-CAfile", "authority.pem"]
    purposes = (["-purpose", each, "bus.pem"] for each in ("sslserver", "sslclient"))
    for words in (["authority.pem"], ["bus.pem"], *purposes):
        done = subprocess.run([*verify, *words], cwd=issued, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("authority", ["stored", "new"])
@pytest.mark.parametrize("renewed", [(), (2,), (1, 3)])
@on_a_loop
async def test_stored_certificates_work_beside_new_ones(renewed, authority, lay_out, tmp_path):
    folders, signer = lay_out(chain(rounds=2), tls=True), authority_in(tmp_path / "stored")
    for bus, folder in folders.items():
        if bus in renewed:
            renew(folder, tmp_path / authority)
        else:
            sign_as_the_first_releases(folder, signer)
    trusted = b"".join(path.read_bytes() for path in tmp_path.glob("*/authority.pem"))
    for folder in folders.values():
        (folder / "authority.pem").write_bytes(trusted)
    async with serving(folders):
        assert await until(lambda: all(map(harness.result_of, folders.values())))
