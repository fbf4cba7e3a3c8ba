"""TLS on both ports."""

import contextlib
import random
import shutil
import socket
import ssl
from pathlib import Path

import pymemcache
import pytest

from support.certificates import Certificates
from support.client import Client
from support.network import HOST, free_port
from support.node import PINNED
from support.process import program, wait_until

LARGE = random.Random(1).randbytes(1_000_000)


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    return Certificates(tmp_path_factory.mktemp("tls") / "ours")


@pytest.fixture(scope="module")
def theirs(tmp_path_factory):
    return Certificates(tmp_path_factory.mktemp("tls") / "theirs")


@pytest.fixture
def start_tls(start_node, ours):
    """start_tls(config, **options), where `config` goes on in [tls]."""

    def start_tls(config="", handshake_timeout="10m", **options):
        return start_node(
            f"{ours.section()}handshake_timeout = {handshake_timeout}\n{config}", **options
        )

    return start_tls


def trusting(certificates, identity=None, newest=ssl.TLSVersion.TLSv1_3):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.load_verify_locations(certificates.authority)
    context.maximum_version = newest
    if identity:
        context.load_cert_chain(identity.server, identity.server_key)
    return context


def greet(node, context):
    with node.client(tls=context) as client:
        assert client.ask("mn") == b"MN"
        return client.socket.version()


def counter(node, name):
    return node.status()["counters"][name]


def read_what_comes(client):
    with contextlib.suppress(ConnectionResetError):
        return client.read_to_end()
    return b""


def test_stock_clients_with_a_password(start_tls, either_port, ours, tmp_path):
    users = tmp_path / "users"
    users.touch(0o600)
    users.write_text("ann:secret\n")
    node = start_tls(f"[auth]\nfile = {users}\n{PINNED}", wire=either_port)

    class Sockets:
        """pymemcache's socket module, in the node's network."""

        socket = staticmethod(node.network.socket)

        def __getattr__(self, name):
            return getattr(socket, name)

    cache = pymemcache.Client(
        node.address, tls_context=trusting(ours), socket_module=Sockets(), default_noreply=False
    )
    with pytest.raises(pymemcache.MemcacheClientError, match="unauthenticated"):
        cache.get("pin:k")
    assert cache.set("auth", "ann secret") and cache.set("pin:k", LARGE)
    assert cache.get_many(["auth", "pin:k"]) == {"pin:k": LARGE}
    cache.close()

    dalli = ["ruby", Path(__file__).parent / "clients/dalli_secure.rb", node.endpoint, "ann"]
    assert node.network.run(*dalli, "secret", ours.authority).stdout == "done\n"
    assert counter(node, "auth_cmds") == 2


def test_a_slow_reader_that_has_half_closed_gets_everything(start_tls, either_port, ours):
    node = start_tls(wire=either_port)
    count = 12
    with node.client(tls=trusting(ours), receive_buffer=65536) as client:
        assert client.set("large", LARGE) == b"STORED"
        client.send(b"get large\r\n" * count)
        socket.socket.shutdown(client.socket, socket.SHUT_WR)
        wait_until(lambda: counter(node, "cmd_get") > 0, "the first get")
        for _ in range(count):
            assert client.read_values() == {b"large": LARGE}
        with contextlib.suppress(ssl.SSLEOFError):
            assert client.read_to_end() == b""


def test_clients_without_tls_get_nothing_done(start_tls, either_port, ours):
    node = start_tls(wire=either_port)
    node.client().close()
    with node.client() as client:
        client.send("set k 0 0 1\r\nv\r\n")
        assert b"STORED" not in read_what_comes(client)
    assert greet(node, trusting(ours, newest=ssl.TLSVersion.TLSv1_2)) == "TLSv1.2"
    with node.client(tls=trusting(ours)) as client:
        stats = client.stats()
        assert client.stats("settings")["ssl_enabled"] == "yes"
    assert (stats["cmd_set"], stats["ssl_handshake_errors"], stats["ssl_new_sessions"]) == (0, 1, 2)


def test_a_silent_client_is_dropped(start_tls):
    node = start_tls(handshake_timeout="50ms")
    with pytest.raises(ConnectionResetError), node.client() as client:
        client.read(1)


def test_the_refusal_at_the_limit_is_not_sent_in_the_clear(start_tls, ours):
    node = start_tls("[node]\nconnections_max = 1")
    with node.client(tls=trusting(ours)), node.client() as refused:
        assert read_what_comes(refused) == b""


@pytest.mark.parametrize("mode", [1, 2])
def test_client_certificates_by_memcacheds_flags(start_node, ours, theirs, mode):
    files = f"ssl_chain_cert={ours.server},ssl_key={ours.server_key}"
    checks = f"ssl_ca_cert={theirs.authority},ssl_verify_mode={mode},ssl_min_version=3"
    node = start_node("[tls]\nhandshake_timeout = 10m", flags=["-Z", "-o", files, "-o", checks])
    assert greet(node, trusting(ours, identity=theirs)) == "TLSv1.3"
    refused = [
        (trusting(ours, identity=ours), "UNKNOWN_CA"),
        (trusting(ours, identity=theirs, newest=ssl.TLSVersion.TLSv1_2), "PROTOCOL_VERSION"),
    ]
    if mode == 1:
        greet(node, trusting(ours))
    else:
        refused.append((trusting(ours), "CERTIFICATE_REQUIRED"))
    for context, alert in refused:
        with pytest.raises(ssl.SSLError, match=alert):
            greet(node, context)


def test_one_port_and_the_unix_socket_can_stay_plain(start_tls, wire, ours):
    address = ("127.0.0.1", free_port())
    sockets = f"[socket]\nlisten = 127.0.0.1:{address[1]}\nunix_path = clients.sock"
    node = start_tls(f"dpdk = no\n{sockets}", wire=wire)
    with node.client() as plain, Client(address, wire, tls=trusting(ours)) as encrypted:
        assert plain.set("k", "v") == b"STORED"
        assert encrypted.get("k") == b"v"
    with Client(node.folder / "clients.sock") as local:
        assert local.get("k") == b"v"


def test_certificates_are_read_again_on_request(start_node, ours, theirs, tmp_path):
    cert, key = shutil.copy(ours.server, tmp_path), shutil.copy(ours.server_key, tmp_path)
    node = start_node(f"[tls]\ncert = {cert}\nkey = {key}\nhandshake_timeout = 10m")
    with node.client(tls=trusting(ours)) as earlier:
        shutil.copy(theirs.server, cert)
        result = node.weirctl("credentials", "reload", check=False)
        assert result.returncode == 1 and "not the key of the first certificate" in result.stderr
        greet(node, trusting(ours))

        shutil.copy(theirs.server_key, key)
        node.weirctl("credentials", "reload")
        greet(node, trusting(theirs))
        assert earlier.ask("mn") == b"MN"
        assert node.stop() == 0
        assert earlier.read_to_end() == b""


FILES = "-Z -o ssl_chain_cert=server.pem,ssl_key=server.key"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-Z", "-Z needs -o ssl_chain_cert"),
        ("-o ssl_chain_cert=server.pem", "need -Z"),
        ("-Z -o ssl_chain_cert=missing", "tls.cert missing: cannot use it as a PEM certificate"),
        ("-Z -o ssl_chain_cert=server.pem", "no private key"),
        (f"{FILES},ssl_verify_mode=2", "needs -o ssl_ca_cert"),
        (f"{FILES},ssl_verify_mode=2,ssl_ca_cert=server.key", "tls.client_ca server.key"),
        (f"{FILES},ssl_verify=2", "no such option"),
        (f"{FILES},ssl_min_version=1", "expected 2 (TLS 1.2)"),
        (f"{FILES},ssl_ciphers=nonsense", "tls.ciphers nonsense"),
        (f"{FILES} -U 11211", "UDP would get round TLS"),
        (f"{FILES} -l notls:127.0.0.1:11212", "notls: is not supported"),
        (f"{FILES} --set tls.socket=no", "no open port would use TLS"),
        ("--set tls.client_ca=authority.pem", "[tls] needs a cert"),
    ],
)
def test_what_would_not_be_enforced_is_refused(ours, flags, cause):
    folder = ours.server.parent
    result = HOST.run(program("weir"), "--check", *flags.split(), cwd=folder, check=False)
    assert result.returncode != 0 and cause in result.stderr
