"""The fixtures of the system tests. Only database servers outlast the test that starts them."""

import contextlib
import itertools
import resource

import pytest

pytest.register_assert_rewrite("support")

from support.fleet import KINDS, Fleet  # noqa: E402
from support.mongodb import describe_mongodb  # noqa: E402
from support.network import NamespaceError, Wire  # noqa: E402
from support.node import Node  # noqa: E402
from support.server import Memcached  # noqa: E402
from support.site import Site  # noqa: E402


def pytest_configure():
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def pytest_report_header():
    return f"MongoDB is {describe_mongodb()}"


def pytest_generate_tests(metafunc):
    """A test of `database` runs on every kind, or on those that its `databases` mark names."""
    if "database_kind" in metafunc.fixturenames:
        mark = metafunc.definition.get_closest_marker("databases")
        metafunc.parametrize("database_kind", mark.args if mark else KINDS)


@pytest.fixture
def cleanup():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def start_node(tmp_path, cleanup):
    """start_node(config, start=True, **options) takes Node's arguments, and returns it ready."""
    numbers = itertools.count()

    def finish(node):
        node.close()
        print(f"--- {node.log_path}\n{node.log()[-8000:]}")
        assert not node.has_crashed()

    def start_node(config="", *, start=True, **options):
        node = Node(tmp_path / f"node{next(numbers)}", config, **options)
        cleanup.callback(finish, node)
        return node.start() if start else node

    return start_node


@pytest.fixture
def node(start_node):
    """A plain cache on the socket port."""
    return start_node()


@pytest.fixture
def make_wire(cleanup):
    """make_wire(**options) takes Wire's arguments."""

    def make_wire(**options):
        try:
            return cleanup.enter_context(Wire(**options))
        except NamespaceError as error:
            pytest.skip(f"this system allows no private network namespace: {error}")

    return make_wire


@pytest.fixture
def wire(make_wire):
    return make_wire()


@pytest.fixture(params=["socket", "dpdk"])
def either_port(request):
    """Runs a test once for each port: pass it on, as in start_node(wire=either_port)."""
    return request.getfixturevalue("wire") if request.param == "dpdk" else None


@pytest.fixture
def start_memcached(cleanup):
    """start_memcached(*flags, **options) takes Memcached's arguments."""
    return lambda *flags, **options: cleanup.enter_context(Memcached(*flags, **options))


@pytest.fixture
def memcached(start_memcached):
    return start_memcached()


@pytest.fixture(scope="session")
def fleet():
    with contextlib.closing(Fleet()) as fleet:
        yield fleet


@pytest.fixture
def make_database(fleet, cleanup):
    """make_database(kind, guarded=False) returns a new, empty Database on a running server."""

    def make_database(kind, guarded=False):
        return cleanup.enter_context(contextlib.closing(fleet.new_database(kind, guarded)))

    return make_database


@pytest.fixture
def database(make_database, database_kind):
    return make_database(database_kind)


@pytest.fixture
def site(database, start_node, cleanup):
    return Site(database, start_node, cleanup)
