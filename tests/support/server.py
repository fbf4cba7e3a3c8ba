"""What a Weir node and real memcached have in common, and real memcached."""

import contextlib
import subprocess

from support.client import Client
from support.network import HOST, free_port
from support.process import wait_until


class Server:
    """Has an `address` in a `network`. Leaving a `with` block calls close()."""

    @property
    def host(self):
        return self.address[0]

    @property
    def port(self):
        return self.address[1]

    @property
    def endpoint(self):
        return f"{self.host}:{self.port}"

    def client(self, **options):
        return Client(self.address, self.network, **options)

    def stats(self, group=""):
        with self.client() as client:
            return client.stats(group)

    def is_serving(self):
        try:
            with self.client(timeout=2) as client:
                return client.ask("version").startswith(b"VERSION ")
        except OSError:
            return False

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


class Memcached(Server):
    """The real thing, as a referee or a peer. It is serving when this returns."""

    def __init__(self, *flags, network=HOST, host="127.0.0.1", prefix=()):
        self.network = network
        self.address = (host, free_port())
        # memcached ignores -u unless it is root, as it always is on a wire.
        user = ["-u", "root"]
        command = network.command(*prefix, "memcached", "-l", host, "-p", self.port, *user, *flags)
        self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL)
        try:
            wait_until(lambda: self.process.poll() is not None or self.is_serving(), "memcached")
            assert self.process.poll() is None, f"{' '.join(command)} did not start"
        except BaseException:
            self.close()
            raise

    def close(self):
        self.process.kill()
        self.process.wait()


class GuardedMemcached(Memcached):
    """One that wants a login or TLS, and so does not answer a plain client."""

    def is_serving(self):
        with contextlib.suppress(OSError), self.client():
            return True
