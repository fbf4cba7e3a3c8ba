"""Clients can be made to authenticate, as with memcached's -Y and -S."""

import contextlib

import pylibmc
import pytest

from support.binary import Op, call, packet, read_response
from support.libweir import Weir, WeirError
from support.network import HOST
from support.node import PINNED
from support.process import program
from support.server import GuardedMemcached

AUTH_ERROR, AUTH_CONTINUE = 0x20, 0x21


def login(text, line="set any 0 0 {}"):
    return f"{line.format(len(text))}\r\n{text}"


@pytest.fixture
def users(tmp_path):
    path = tmp_path / "users"
    path.touch(0o600)
    path.write_text("ann:secret\nbob:other\n")
    return path


@pytest.fixture
def guarded(start_node, users):
    return start_node(PINNED, flags=["-Y", users])


def test_text_replies_are_memcacheds(guarded, users, cleanup):
    conversations = [
        ["get k", "version", "quit", "", "mn", "stats", "set", "set k 0 0 x", "set k 0 0 -1"],
        [login("ann other"), login("ann"), login(""), login("eve secret"), "get k"],
        [login("bob other"), "get any"],
        [login(" ann  secret", "set k x y {} noreply"), "mn"],
    ]

    def transcript(server):
        replies = []
        for requests in conversations:
            with server.client() as client:
                replies += [client.ask(request) for request in requests]
        with server.client() as client:
            replies.append(client.ask(login("ann secret")))
            return replies, [client.stats()[name] for name in ("auth_cmds", "auth_errors")]

    referee = cleanup.enter_context(GuardedMemcached("-Y", users))
    assert transcript(guarded) == transcript(referee)


def test_sasl_refusals_are_memcacheds(guarded, tmp_path, cleanup):
    """Each conversation ends with what closes the connection."""
    conversations = [
        [packet(Op.SASL_LIST, opaque=7), packet(Op.VERSION), packet(Op.NOOP)],
        [packet(Op.SASL_AUTH, b"PLAIN", b"\0ann\0wrong"), packet(Op.GETQ, b"k")],
        [packet(Op.SASL_AUTH, b"LOGIN", b"\0ann\0secret"), packet(Op.STAT)],
        [packet(Op.SASL_AUTH, b"PLAIN"), packet(Op.SASL_STEP, b"PLAIN", b"x"), packet(Op.QUIT)],
        [packet(Op.SASL_AUTH, b"P" * 40, b"x"), packet(Op.FLUSH)],
        [packet(Op.SASL_AUTH, b"", b"x")],
        [packet(Op.SASL_LIST, b"k")],
    ]

    def transcript(server):
        replies = []
        for requests in conversations:
            with server.client() as client:
                for request in requests:
                    client.send(request)
                    replies.append(read_response(client))
                with contextlib.suppress(ConnectionResetError):
                    assert client.read_to_end() == b""
        return replies

    (tmp_path / "memcached.conf").write_text("mech_list: plain\n")
    referee = GuardedMemcached("-S", prefix=["env", f"SASL_CONF_PATH={tmp_path}"])
    assert transcript(guarded) == transcript(cleanup.enter_context(referee))


def test_sasl_plain_on_either_port(start_node, either_port, users):
    node = start_node(wire=either_port, flags=["-S"], env={"MEMCACHED_SASL_PWDB": str(users)})
    with node.client() as client:
        assert call(client, Op.SASL_AUTH, b"PLAIN", b"bob\0ann\0secret").status == AUTH_ERROR
        assert call(client, Op.SASL_AUTH, b"PLAIN").status == AUTH_CONTINUE
        client.send(packet(Op.SASL_STEP, b"PLAIN", b"ann\0ann\0secret") + packet(Op.GET, b"k"))
        assert read_response(client).value == b"Authenticated"
        assert read_response(client).value == b"Not found"


def test_libmemcached_authenticates(guarded):
    def connect(password):
        options = {"binary": True, "behaviors": {"_poll_timeout": 60_000}}
        return pylibmc.Client([guarded.endpoint], username="ann", password=password, **options)

    assert connect("secret").set("k", b"v")
    with pytest.raises(pylibmc.Error):
        connect("wrong").get("k")
    assert connect("secret").get("k") == b"v"


def test_libweir_authenticates(guarded):
    with Weir(guarded) as weir:
        with pytest.raises(WeirError, match=r"refused: .* call weir_set_credentials"):
            weir.multiappend(("pin:k", "v"))
        with pytest.raises(WeirError, match="invalid"):
            weir.set_credentials("ann", "secret\r\nflush_all")
        weir.set_credentials("ann", "wrong")
        with pytest.raises(WeirError, match=r"refused: .* the user or the password"):
            weir.multiappend(("pin:k", "v"))

    with Weir(guarded) as weir, guarded.client() as client:
        weir.set_credentials("ann", "secret")
        weir.run(lambda session: session.set("pin:k", "v"))
        assert weir.get_or_load("pin:k", lambda: b"loaded") == b"v"
        client.ask(login("ann secret"))
        assert client.stats()["sessions_begun"] == 1, "the hit was libmemcached's"
        guarded.restart()
        weir.run(lambda session: session.append("pin:k", "w"))
        assert weir.get_or_load("pin:k", lambda: b"loaded") == b"vw"


def test_libweir_keeps_its_password_from_a_node_that_wants_none(node):
    with Weir(node) as weir:
        weir.set_credentials("ann", "secret")
        assert weir.get_or_load("k", lambda: b"v") == b"v"
    assert node.stats()["curr_items"] == 1


def test_the_password_file_is_read_again_on_request(guarded, users):
    def admits(text):
        with guarded.client() as client:
            return client.ask(login(text)) == b"STORED"

    with guarded.client() as earlier:
        assert earlier.ask(login("ann secret")) == b"STORED"
        users.write_text("ann:newer\n")
        assert admits("ann secret")
        guarded.weirctl("credentials", "reload")
        assert admits("ann newer") and not admits("ann secret")
        assert earlier.ask("mn") == b"MN"

    users.write_text("newest\n")
    result = guarded.weirctl("credentials", "reload", check=False)
    assert result.returncode == 1 and "line 1: expected user:password" in result.stderr
    assert admits("ann newer")
    assert "newe" not in result.stderr + guarded.log()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-Y missing", "auth.file missing: cannot open it: No such file"),
        ("-Y .", "not an ordinary file"),
        ("--auth-file=", "-Y needs a file"),
        ("-S", "-S needs a file"),
        ("-Y users -U 11211", "UDP would get round authentication"),
    ],
)
def test_what_would_not_be_enforced_is_refused(users, flags, cause):
    result = HOST.run(program("weir"), "--check", *flags.split(), cwd=users.parent, check=False)
    assert result.returncode != 0 and cause in result.stderr


def test_a_password_file_that_is_open_to_all_is_pointed_out(users):
    for mode, status, cause in (0o644, 0, "can read"), (0o666, 1, "can write"):
        users.chmod(mode)
        result = HOST.run(program("weir"), "--check", "-Y", users, check=False)
        assert result.returncode == status and f"every user {cause}" in result.stderr


def test_a_broken_password_file_is_named_with_no_other_place(guarded, users):
    users.write_text("no colon\n")
    complaint = guarded.weirctl("credentials", "reload", check=False).stderr
    assert f"auth.file {users}: line 1" in complaint and "standard input" not in complaint
