"""TLS, and passwords. Each server here wants both."""

import pytest

from support.certificates import Certificates
from support.daemon import PASSWORD
from support.fleet import SQL_SERVERS, is_stand_in, skip_on_stand_in
from support.network import HOST
from support.node import StartError
from support.process import program, wait_until

# The two kinds of MongoDB connect alike.
pytestmark = pytest.mark.databases(*SQL_SERVERS, "mongodb-standalone")

WRONG = "wr0ng-h0rse-battery"


@pytest.fixture
def database(make_database, database_kind):
    return make_database(database_kind, guarded=True)


def all_that_it_tells(node):
    commands = [["status"], ["--json", "status"], ["drain", "status"], ["drain", "failed"]]
    runs = [node.weirctl(*words, check=False) for words in commands]
    stats = [str(node.stats(group)) for group in ("", "settings")]
    files = [
        path.read_bytes().decode("latin1") for path in node.data_dir.iterdir() if path.is_file()
    ]
    return "".join([node.log(), *stats, *files, *(run.stdout + run.stderr for run in runs)])


def test_a_password_is_used_and_never_shown(
    site, database, make_database, fleet, tmp_path, monkeypatch
):
    (tmp_path / "password").write_text(f"{PASSWORD}\n")
    monkeypatch.setenv("WEIR_SECRET", PASSWORD)
    databases = {name: make_database(database.kind, guarded=True) for name in ("file", "url")}
    options = {
        "file": {"password_file": tmp_path / "password"},
        "url": {"url": databases["url"].url(password=PASSWORD)},
    }
    authority = fleet.certificates.authority
    config = "[node]\nlog_level = debug\n" + site.users()
    for name, other in databases.items():
        other.create_table("users", value="text")
        config += other.section(name, tls_ca=authority, **options[name])
        config += other.keyspace(f"{name}:", "users", database=name)
    client = site.start(config, tls_ca=authority, password_env="WEIR_SECRET")
    for prefix in "user", *databases:
        assert client.store("add", f"{prefix}:a", "1") == b"STORED"
    assert site.drained() == {"a": b"1"}
    assert [len(other.rows("users")) for other in databases.values()] == [1, 1]
    is_shown = PASSWORD in all_that_it_tells(site.node)
    assert not is_shown


def test_a_password_file_is_read_for_each_connection(site, database, fleet, tmp_path):
    password = tmp_path / "password"
    password.write_text(PASSWORD)
    tls = {"tls": "verify", "tls_ca": fleet.certificates.authority}
    client = site.start(site.users(), proxied=True, password_file=password, **tls)
    with site.outage():
        password.write_text(WRONG)
        assert client.set("user:a", "1") == b"STORED"
    complaints = "access denied", "authentication failed"
    wait_until(lambda: any(words in str(site.status()["error"]).lower() for words in complaints))
    is_shown = WRONG in all_that_it_tells(site.node)
    assert not is_shown
    password.write_text(PASSWORD)
    assert site.drained() == {"a": b"1"}


def test_certificates_must_have_the_right_authority_and_name(database, fleet, start_node, tmp_path):
    url, authority = database.url(password=PASSWORD), fleet.certificates.authority
    by_name = url.replace("127.0.0.1", "localhost")
    stranger = Certificates(tmp_path / "stranger")

    def complaint(**options):
        config = database.section(**options) + database.keyspace("u:", "u", create_table="yes")
        node = start_node(config, start=False)
        run = HOST.run(program("weir"), "--config", node.config_path, "--check", check=False)
        assert PASSWORD not in run.stdout + run.stderr and WRONG not in run.stdout + run.stderr
        return run.stderr.lower() if run.returncode != 0 else None

    assert complaint(url=url, tls_ca=authority) is None
    assert complaint(url=by_name, tls="require") is None
    assert "certificate" in complaint(url=url, tls_ca=stranger.authority)
    assert "certificate" in complaint(url=url, tls="verify")
    assert any(word in complaint(url=by_name, tls_ca=authority) for word in ("name", "certificate"))
    assert 'database "main"' in complaint(url=url, tls="off")
    # The stand-in for MongoDB asks no client for a certificate.
    for signed, is_taken in (fleet.certificates, True), (stranger, is_stand_in(database)):
        ours = {"tls_cert": signed.server, "tls_key": signed.server_key}
        assert (complaint(url=url, tls_ca=authority, **ours) is None) == is_taken
    assert 'database "main"' in complaint(url=database.url(password=WRONG), tls_ca=authority)
    assert "its url" in complaint(
        url=database.url(password=f"{WRONG}/{PASSWORD}"), tls_ca=authority
    )


@pytest.mark.databases("mariadb", "postgresql", "mongodb-standalone")
def test_required_tls_is_never_given_up(make_database, database_kind, start_node):
    plain = make_database(database_kind)
    skip_on_stand_in(plain, "never answers a TLS handshake")
    config = plain.section(tls="require") + plain.keyspace("user:", "users", create_table="yes")
    with pytest.raises(StartError, match='database "main": .*(TLS|SSL)'):
        start_node(config)
