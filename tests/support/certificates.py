"""A private certificate authority, and what it has signed."""

from support.network import HOST, Wire

NEW_KEY = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-noenc"]


class Certificates:
    """
    PEM files: the `authority`, a `server`'s certificate for 127.0.0.1 and for `address` on a
    wire, and its `server_key`. The certificate serves a client too.
    """

    def __init__(self, folder, address=Wire.DPDK_IP):
        folder.mkdir(parents=True)
        self.authority, authority_key = folder / "authority.pem", folder / "authority.key"
        self.server, self.server_key = folder / "server.pem", folder / "server.key"
        request = ["openssl", "req", "-x509", "-days", 2, *NEW_KEY]
        HOST.run(
            *request,
            *("-subj", f"/CN={folder.name}", "-out", self.authority, "-keyout", authority_key),
        )
        HOST.run(
            *request,
            *("-subj", "/CN=127.0.0.1", "-out", self.server, "-keyout", self.server_key),
            *("-CA", self.authority, "-CAkey", authority_key),
            *("-addext", f"subjectAltName=IP:127.0.0.1,IP:{address}"),
            *("-addext", "basicConstraints=CA:FALSE"),
        )

    def section(self):
        """For a node that is to serve with them."""
        return f"[tls]\ncert = {self.server}\nkey = {self.server_key}\n"

    def memcached_flags(self):
        return "-Z", "-o", f"ssl_chain_cert={self.server},ssl_key={self.server_key}"
