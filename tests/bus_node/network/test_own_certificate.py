"""A bus refuses at the start what its neighbours would refuse, and takes a renewed certificate."""

import asyncio
import datetime

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa
from cryptography.x509.oid import ExtendedKeyUsageOID as Use

from bus_node.errors import InputError
from bus_node.operator.client import call
from tests.bus_node.service import harness
from tests.bus_node.service.harness import chain, credentials_of, on_a_loop, serving, until, view

PEM = serialization.Encoding.PEM
KEYS = {
    "P-256": lambda: ec.generate_private_key(ec.SECP256R1()),
    "P-384": lambda: ec.generate_private_key(ec.SECP384R1()),
    "P-521": lambda: ec.generate_private_key(ec.SECP521R1()),
    "RSA": lambda: rsa.generate_private_key(65537, 2048),
    "Ed25519": ed25519.Ed25519PrivateKey.generate,
}


class Issuer:
    def __init__(self, label="ours", days=(-9, 999)):
        self.key, self.name = KEYS["P-256"](), x509.Name.from_rfc4514_string(f"CN={label}")
        mark = x509.BasicConstraints(ca=True, path_length=None)
        self.pem = self._signed(self.name, self.key, mark, days)

    def _signed(self, subject, key, extension, days, uses=()):
        now = datetime.datetime.now(datetime.UTC)
        starts, ends = (now + datetime.timedelta(days=each) for each in days)
        builder = x509.CertificateBuilder(self.name, subject, key.public_key(), 1, starts, ends)
        if uses:
            builder = builder.add_extension(x509.ExtendedKeyUsage(uses), critical=False)
        signed = builder.add_extension(extension, critical=False).sign(self.key, hashes.SHA256())
        return signed.public_bytes(PEM)

    def issue(self, folder, name=None, kind="P-256", days=(-1, 365), uses=()):
        key, host = KEYS[kind](), name or folder.name
        names = x509.SubjectAlternativeName([x509.DNSName(host)])
        subject = x509.Name.from_rfc4514_string(f"CN={host}")
        (folder / "authority.pem").write_bytes(self.pem)
        (folder / "bus.pem").write_bytes(self._signed(subject, key, names, days, uses))
        plain = (serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        (folder / "bus.key").write_bytes(key.private_bytes(PEM, *plain))


@pytest.mark.parametrize(
    ("flaw", "complaint"),
    [
        ({"days": (-5, -1)}, "bus.pem expired on"),
        ({"days": (1, 5)}, "is not valid until"),
        ({"name": "bus-7"}, "is for bus-7, and lacks the DNS name bus-2"),
        ({"kind": "Ed25519"}, "a kind of key that gRPC refuses"),
        ({"kind": "P-521"}, "a kind of key that gRPC refuses"),
        ({"uses": [Use.CLIENT_AUTH]}, "is not for serverAuth"),
        ({"uses": [Use.SERVER_AUTH]}, "is not for clientAuth"),
        ({"uses": [Use.CODE_SIGNING]}, "is not for serverAuth"),
    ],
)
def test_a_certificate_that_cannot_work_is_refused_with_its_flaw(flaw, complaint, lay_out):
    folder = lay_out(chain(), tls=True)[2]
    Issuer().issue(folder, **flaw)
    with pytest.raises(InputError, match=complaint):
        credentials_of(folder)


@pytest.mark.parametrize("kind", ["P-384", "RSA"])
@on_a_loop
async def test_the_other_kinds_that_it_lets_through_do_work(kind, lay_out):
    folders, issuer = lay_out(chain(rounds=2), tls=True), Issuer()
    for folder in folders.values():
        issuer.issue(folder, kind=kind)
    async with serving(folders):
        assert await until(lambda: all(map(harness.result_of, folders.values())))


@on_a_loop
async def test_a_bus_warns_of_expiry_and_takes_a_renewal_without_a_restart(lay_out, caplog):
    folders, old, new = lay_out(chain(), tls=True), Issuer("old"), Issuer("new")
    for bus, folder in folders.items():
        (old if bus == 2 else new).issue(folder, days=(-1, 10 if bus == 2 else 365))
    async with serving(folders) as nodes:
        assert "its certificate expires on" in nodes[2].status().warnings[0]
        assert "its certificate expires on" in caplog.text
        await until(lambda: "certificates" in (view(nodes[1], 2).problem or ""))

        new.issue(folders[2], days=(-5, -1))
        with pytest.raises(InputError, match="expired"):
            await asyncio.to_thread(call, folders[2], "Reload")
        new.issue(folders[2])
        await asyncio.to_thread(call, folders[2], "Reload")
        assert await until(lambda: harness.solved_together(folders))
        assert nodes[2].status().warnings == ()


@on_a_loop
async def test_a_certificate_for_the_one_use_that_a_bus_has_works_and_is_checked(lay_out):
    folders, issuer = lay_out(chain(rounds=2), tls=True), Issuer()
    issuer.issue(folders[1], uses=[Use.CLIENT_AUTH], name="bus-9")
    with pytest.raises(InputError, match="lacks the DNS name bus-1"):
        credentials_of(folders[1])
    for bus, uses in {1: [Use.CLIENT_AUTH], 2: [], 3: [Use.SERVER_AUTH]}.items():
        issuer.issue(folders[bus], uses=uses)
    async with serving(folders) as nodes:
        assert await until(lambda: all(map(harness.result_of, folders.values())))
        assert [node.status().warnings for node in nodes.values()] == [()] * 3


@pytest.mark.parametrize("name", ["ours", "theirs"])
def test_a_certificate_from_another_authority_works_once_that_one_is_listed(name, lay_out):
    folder, theirs = lay_out(chain(), tls=True)[2], Issuer(name)
    theirs.issue(folder)
    (folder / "authority.pem").write_bytes(Issuer("ours").pem)
    with pytest.raises(InputError, match=r"is not signed by the authority in .*add that one"):
        credentials_of(folder)
    (folder / "authority.pem").write_bytes(theirs.pem + Issuer("ours").pem)
    assert credentials_of(folder).expires
