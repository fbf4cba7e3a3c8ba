"""weir-loadgen against servers that want a password or TLS."""

import pytest

from support.certificates import Certificates
from support.loadgen import Loadgen, run_loadgen
from support.node import PINNED
from support.process import wait_until
from support.server import GuardedMemcached

SHORT = {"seconds": 0.2, "keys": 200, "connections": 4, "workload": "a", "check": True}


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    return Certificates(tmp_path_factory.mktemp("tls") / "ours")


@pytest.fixture
def secret(tmp_path):
    def write(name, text):
        (tmp_path / name).touch(0o600)
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.fixture
def users(secret):
    return secret("users", "ann:secret\n")


@pytest.fixture
def login(secret):
    return {"user": "ann", "password_file": secret("password", "secret\r\n")}


def assert_clean(result):
    assert (result["status"], result["errors"], result["anomalies"]) == (0, 0, 0), result["log"]
    assert result["completed"] and result["checked"] > 0


@pytest.mark.parametrize(
    "flags",
    [
        {"pipeline": 8},
        {"value_bytes": 900_000, "keys": 16, "pipeline": 8},
        {"workload": "transfer"},
    ],
    ids=str,
)
def test_it_logs_in_under_tls(start_node, certificates, users, login, flags):
    node = start_node(certificates.section(), flags=["-Y", users])
    assert_clean(run_loadgen(node, tls_ca=certificates.authority, **SHORT | login | flags))
    counters = node.status()["counters"]
    assert counters["auth_cmds"] == counters["ssl_new_sessions"] == SHORT["connections"]


def test_the_dpdk_driver_does_so_too_and_on_memcached(wire, users, login, tmp_path, cleanup):
    certificates = Certificates(tmp_path / "tls", address=wire.KERNEL_IP)
    flags = "-Y", users, *certificates.memcached_flags()
    server = cleanup.enter_context(GuardedMemcached(*flags, network=wire, host=wire.KERNEL_IP))
    own = {"device": wire.device(), "address": f"{wire.DPDK_IP}/24", "value_bytes": 40_000}
    assert_clean(run_loadgen(server, tls_ca=certificates.authority, **SHORT | login | own))


def test_a_server_without_passwords_is_not_sent_one(node, login):
    assert_clean(run_loadgen(node, **SHORT | login))
    assert node.stats()["curr_items"] == SHORT["keys"]


def test_it_logs_in_again_after_a_crash(start_node, certificates, users, login):
    def await_writes():
        wait_until(lambda: node.status()["counters"]["cmd_set"] > 2 * SHORT["keys"])

    node = start_node(PINNED + certificates.section(), flags=["-Y", users])
    flags = SHORT | login | {"seconds": 100, "prefix": "pin:", "tls_ca": certificates.authority}
    with Loadgen(node.endpoint, **flags) as loadgen:
        await_writes()
        node.restart()
        await_writes()
        result = loadgen.finish()
    assert (result["completed"], result["anomalies"]) == (True, 0), result["log"]


def test_each_refusal_names_its_cause(start_node, certificates, users, login, secret, tmp_path):
    config = certificates.section() + f"client_ca = {certificates.authority}\n"
    node = start_node(config, flags=["-Y", users])
    identity = secret("both", certificates.server.read_text() + certificates.server_key.read_text())
    good = SHORT | login | {"tls_ca": certificates.authority, "tls_cert": identity}
    assert_clean(run_loadgen(node, **good))
    for change, status, cause in [
        ({"password_file": secret("wrong", "guess")}, 1, "refused the user or the password"),
        ({"password_file": secret("two", "a\nb\n")}, 1, "must hold one line"),
        ({"user": False, "password_file": False}, 1, "give --user and --password-file"),
        ({"tls_ca": Certificates(tmp_path / "theirs").authority}, 1, "certificate"),
        ({"server": f"localhost:{node.port}"}, 1, "hostname mismatch"),
        ({"tls_cert": certificates.server}, 1, "a certificate and its key"),
        ({"tls_cert": False}, 1, "cannot connect"),
        ({"password_file": False}, 2, "go together"),
        ({"driver": "libmemcached"}, 2, "sockets and dpdk drivers"),
    ]:
        flags = good | change
        with Loadgen(flags.pop("server", node.endpoint), **flags) as loadgen:
            result = loadgen.wait()
        assert result["status"] == status and cause in result["log"], result["log"]
