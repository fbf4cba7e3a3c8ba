"""Packets of the binary protocol."""

import enum
import struct
from typing import NamedTuple

HEADER = struct.Struct(">BBHBBHIIQ")

Op = enum.IntEnum(
    "Op",
    """GET SET ADD REPLACE DELETE INCREMENT DECREMENT QUIT FLUSH GETQ NOOP VERSION GETK GETKQ APPEND
    PREPEND STAT SETQ ADDQ REPLACEQ DELETEQ INCREMENTQ DECREMENTQ QUITQ FLUSHQ APPENDQ PREPENDQ
    VERBOSITY TOUCH GAT GATQ UNASSIGNED SASL_LIST SASL_AUTH SASL_STEP GATK GATKQ""",
    start=0,
)


class Response(NamedTuple):
    opcode: int
    status: int
    opaque: int
    cas: int
    extras: bytes
    key: bytes
    value: bytes


def packet(opcode, key=b"", value=b"", extras=b"", cas=0, opaque=0):
    body = extras + key + value
    return HEADER.pack(0x80, opcode, len(key), len(extras), 0, 0, len(body), opaque, cas) + body


def store_extras(flags=0, exptime=0):
    return struct.pack(">II", flags, exptime)


def arithmetic_extras(delta, initial=0, exptime=0xFFFFFFFF):
    return struct.pack(">QQI", delta, initial, exptime)


def read_response(source):
    """`source` is a Client, or anything else with read(length)."""
    magic, opcode, key, extras, kind, status, body, opaque, cas = HEADER.unpack(source.read(24))
    assert (magic, kind) == (0x81, 0)
    parts = [source.read(length) for length in (extras, key, body - extras - key)]
    return Response(opcode, status, opaque, cas, *parts)


def call(client, *arguments, **options):
    """Sends packet(...), and returns the next response."""
    client.send(packet(*arguments, **options))
    return read_response(client)
