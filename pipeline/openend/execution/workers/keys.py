"""The certificate and key with which a run's scheduler and workers know each other."""

import dataclasses
import datetime
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from distributed import Security

from openend.execution.store.directory import Directory
from openend.files import NEW_FILE

_NAMES = "certificate.pem", "key.pem"
# Dask's own certificates are valid from this instant, which a node with a slow clock refuses.
CLOCK_ALLOWANCE = datetime.timedelta(days=2)


def _self_signed() -> tuple[bytes, bytes]:
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "openend")])
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - CLOCK_ALLOWANCE,
        not_valid_after=now + datetime.timedelta(days=365),
    ).sign(key, hashes.SHA256())
    pem, form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    return certificate.public_bytes(pem), key.private_bytes(pem, form, serialization.NoEncryption())


@dataclasses.dataclass(frozen=True)
class Keys:
    """Files for mutual TLS, which only the user can read."""

    directory: Path

    @property
    def files(self) -> list[str]:
        return [str(self.directory / name) for name in _NAMES]

    def create(self, scratch: Directory) -> Security:
        """Write the files in `scratch`, which is `directory` held open."""
        for name, contents in zip(_NAMES, _self_signed(), strict=True):
            with open(scratch.open(name, NEW_FILE, 0o600), "wb") as file:
                file.write(contents)
        certificate, key = self.files
        roles = "client", "scheduler", "worker"
        return Security(
            require_encryption=True,
            tls_ca_file=certificate,
            **{f"tls_{role}_cert": certificate for role in roles},
            **{f"tls_{role}_key": key for role in roles},
        )
