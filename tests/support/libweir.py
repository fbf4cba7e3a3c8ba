"""The built libweir, through ctypes. A status other than WEIR_OK is raised as a WeirError."""

import functools
from ctypes import (
    CDLL,
    CFUNCTYPE,
    POINTER,
    Structure,
    byref,
    c_char_p,
    c_double,
    c_int,
    c_int64,
    c_size_t,
    c_uint32,
    c_uint64,
    c_void_p,
    string_at,
)
from pathlib import Path

import pytest

from support.client import to_bytes
from support.process import DEADLINE_S, program

OK, NOT_FOUND, ABORTED, OUTCOME_UNKNOWN, CANCELED = 0, 1, 2, 7, 15
OPTIONS = ["lease_ms", "no_wait", "retry_ms", "resolve_ms"]


class Item(Structure):
    _fields_ = [("key", c_char_p), ("value", c_void_p), ("length", c_size_t), ("flags", c_uint32)]


class Part(Structure):
    _fields_ = [("key", c_char_p), ("value", c_char_p), ("length", c_size_t)]


class Argument(Structure):
    _fields_ = [
        ("type", c_int),
        ("integer", c_int64),
        ("real", c_double),
        ("text", c_char_p),
        ("length", c_size_t),
    ]


class Statement(Structure):
    _fields_ = [
        ("name", c_char_p),
        ("arguments", POINTER(Argument)),
        ("argument_count", c_size_t),
        ("lsn", c_uint64),
    ]


class WeirError(Exception):
    """Its text is the status's, a colon and the message."""


@functools.cache
def library():
    path = program("lib/client/libweir.so")
    if b"__asan_init" in Path(path).read_bytes():
        pytest.skip("Python cannot load a libweir that has AddressSanitizer")
    loaded = CDLL(path)
    loaded.weir_message.restype = loaded.weir_status_text.restype = c_char_p
    loaded.weir_pending_journal.restype = loaded.weir_pending_database.restype = c_char_p
    loaded.weir_pending_next.restype = POINTER(Statement)
    return loaded


def _sized(value):
    return to_bytes(value), c_size_t(len(to_bytes(value)))


def _array(kind, elements):
    return (kind * len(elements))(*elements), c_size_t(len(elements))


def _parts(parts):
    return _array(Part, [Part(to_bytes(key), *_sized(value)) for key, value in parts])


def _argument(value):
    return Argument(2, value) if isinstance(value, int) else Argument(4, 0, 0, *_sized(value))


class Pending:
    """Iterating gives each statement's name and arguments, which must be integers."""

    def __init__(self, weir, handle):
        self.weir, self.handle = weir, handle
        journal = library().weir_pending_journal(handle)
        database = library().weir_pending_database(handle)
        self.origin = journal and (journal.decode(), database.decode())

    def skip_applied(self, lsn, ahead):
        status = library().weir_pending_skip_applied(self.handle, c_uint64(lsn), to_bytes(ahead))
        self.weir.check(status)

    def __iter__(self):
        while found := library().weir_pending_next(self.handle):
            arguments = found.contents.arguments[: found.contents.argument_count]
            yield found.contents.name.decode(), [argument.integer for argument in arguments]


class Session:
    def __init__(self, weir, handle):
        self.weir, self.handle = weir, handle

    def call(self, name, *arguments):
        self.weir.check(getattr(library(), f"weir_session_{name}")(self.handle, *arguments))

    def get(self, *keys, exclusive=False):
        items, count = _array(Item, [Item(to_bytes(key)) for key in keys])
        self.call("get", int(exclusive), items, count)
        return [item.value and string_at(item.value, item.length) for item in items]

    def set(self, key, value, flags=0, exptime=0):
        self.call("set", to_bytes(key), *_sized(value), flags, c_int64(exptime))

    def fill(self, key, value):
        self.call("fill", to_bytes(key), *_sized(value), 0, c_int64(0))

    def delete(self, key):
        self.call("delete", to_bytes(key))

    def append(self, key, value):
        self.call("append", to_bytes(key), *_sized(value))

    def multiappend(self, *parts):
        self.call("multiappend", *_parts(parts))

    def add(self, key, delta, wants_result=False):
        result = c_uint64()
        name = "increment" if delta >= 0 else "decrement"
        self.call(
            name, to_bytes(key), c_uint64(abs(delta)), byref(result) if wants_result else None
        )
        return result.value

    def write(self, statement, arguments, keys=()):
        arguments = _array(Argument, [_argument(value) for value in arguments])
        self.call(
            "write", to_bytes(statement), *arguments, *_array(c_char_p, [*map(to_bytes, keys)])
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        library().weir_session_end(self.handle)


class Weir:
    """Takes servers, or parts of a configuration string, and OPTIONS by name."""

    def __init__(self, *parts, **options):
        words = [part if isinstance(part, str) else f"--SERVER={part.endpoint}" for part in parts]
        self.handle, self._raised = c_void_p(), []
        configuration = " ".join([f"--POLL-TIMEOUT={DEADLINE_S * 1000}", *words])
        self.check(library().weir_open(configuration.encode(), byref(self.handle)))
        patient = {"lease_ms": DEADLINE_S * 1000, "retry_ms": DEADLINE_S * 1000}
        for name, value in (patient | {"resolve_ms": DEADLINE_S * 1000} | options).items():
            self.check(library().weir_set_option(self.handle, OPTIONS.index(name), c_int64(value)))

    def check(self, status):
        if self._raised:
            raise self._raised.pop()
        if status != OK:
            text, message = library().weir_status_text(status), library().weir_message(self.handle)
            raise WeirError(f"{text.decode()}: {message.decode()}")

    def _callback(self, function, *kinds):
        """None stands for OK. A WeirError is left to the library, and any other is raised later."""

        def call(*arguments):
            try:
                return function(*arguments) or OK
            except WeirError:
                return CANCELED
            except BaseException as error:
                self._raised.append(error)
                return CANCELED

        return CFUNCTYPE(c_int, *kinds)(call)

    def set_credentials(self, user, password):
        self.check(library().weir_set_credentials(self.handle, to_bytes(user), to_bytes(password)))

    def begin(self):
        handle = c_void_p()
        self.check(library().weir_session_begin(self.handle, byref(handle)))
        return Session(self, handle)

    def run(self, work, commit=None, rollback=lambda: None):
        attempt = self._callback(lambda handle: work(Session(self, c_void_p(handle))), c_void_p)
        if commit is None:
            self.check(library().weir_run(self.handle, attempt, None))
        else:
            ends = self._callback(commit), self._callback(rollback)
            self.check(library().weir_run_transaction(self.handle, attempt, *ends, None))

    def get_or_load(self, key, loader):
        """loader() returns the value, or a status."""
        return self._get_or(library().weir_get_or_load, key, lambda _: loader())

    def get_or_patch(self, key, patcher):
        """Likewise for patcher(pending)."""
        call = library().weir_get_or_patch
        return self._get_or(call, key, lambda handle: patcher(Pending(self, c_void_p(handle))))

    def _get_or(self, call, key, loader):
        def load(_, handle, third):
            if isinstance(loaded := loader(third), int):
                return loaded
            return library().weir_load_set(c_void_p(handle), *_sized(loaded), 0, c_int64(0))

        value, length = c_void_p(), c_size_t()
        results = byref(value), byref(length), None
        callback = self._callback(load, c_char_p, c_void_p, c_void_p)
        self.check(call(self.handle, to_bytes(key), callback, None, *results))
        copy = string_at(value, length.value)
        CDLL(None).free(value)
        return copy

    def multiappend(self, *parts):
        self.check(library().weir_multiappend(self.handle, *_parts(parts)))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        library().weir_close(self.handle)
