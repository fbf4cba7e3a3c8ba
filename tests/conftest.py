"""The fixtures of the system tests. Whatever they start ends with the test."""

import contextlib
import itertools
import resource

import pytest

pytest.register_assert_rewrite("support")

from support.network import NamespaceError, Wire  # noqa: E402
from support.node import Node  # noqa: E402
from support.server import Memcached  # noqa: E402


def pytest_configure():
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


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
