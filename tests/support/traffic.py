"""
Random requests, valid and not, in all three protocols. They stay clear of the differences that
docs/protocol.md lists, and of whatever depends on the second in which it runs.
"""

import base64
import random
import struct

from support.binary import HEADER, Op, arithmetic_extras, packet, store_extras

ITEMS = [b"a", b"b", b"key:with|punctuation\xc3\xa9", b"k" * 250]
# Whether memcached pads a counter depends on who is reading it, so only arithmetic reads these.
COUNTERS = [b"n", b"count"]
KEYS = ITEMS + COUNTERS
BINARY_KEYS = [b"\0", b"two words\r\n"]
LONG_KEY = b"k" * 251
LARGEST = 2**64 - 1

# Times to live are compared to the nearest step.
TTL_STEP_S = 1000
FLAGS = [0, 0, 1000, 2**32 - 1]
DELTAS = [0, 1, 1, 7, 1000, 2**63, LARGEST]
NUMBERS = [b"0", b"9", b"10", b"007", b"+5", b" 12 x", b"%d" % LARGEST]
NON_NUMBERS = [b"", b"-1", b"1.5", b"12x", b"%d" % (LARGEST + 1)]
JUNK = b"0 -0 +0 00 1000 \t1000\tx 0.2 x noreply 99999999999999999999 \xff -".split(b" ")
JUNK_FLAGS = b"""x ! \xff v v1 q k Tx T N R- C Cx C-1 F Fx F-1 F4294968296 M MX MSS Jx D Dx D-1 P L1
    O O1234567890123456789012345678901""".split()
ODD_LINES = [
    *[b"", b" ", b"g", b"get", b"gat 0", b"gat x a", b"GET a", b"bogus a", b"mx a", b"mn x"],
    *[b"mg", b"ms", b"ms a", b"ms a x", b"ms a -1", b"md", b"ma", b"me", b"me = b", b"mg = b"],
    *[b"version", b"version x", b"verbosity", b"verbosity 0", b"verbosity x", b"stats bogus"],
    *[b"verbosity 0 noreply", b"flush_all x", b"flush_all 0 0 0", b"shutdown", b"lru_crawler"],
    *[b"get a\0 b", b"delete", b"delete a 0 0", b"delete a noreply 0", b"bget a b", b"incr"],
    *[verb + b" a" + b" P" * 18 for verb in (b"mg", b"md", b"ma")],
    *[verb + b" none O" + b"x" * 32 for verb in (b"mg", b"md")],
    *[verb + b" " + LONG_KEY + b" 1" for verb in (b"mg", b"md", b"ma", b"me", b"incr", b"touch")],
]
FLUSHES = [b"flush_all", b"flush_all 0", b"flush_all -1", b"flush_all noreply"]
# memcached drops the replies that it has not yet sent when it meets these, so they go alone.
LONERS = [b"get none " + LONG_KEY, b"GET / HTTP/1.1", b"quit"]


class Traffic:
    """
    `cas` maps each key to the CAS that it has on the server for which the requests are meant.
    In a durable `mode`, nothing is sent that would make a cache drop an item that Weir keeps.
    """

    def __init__(self, seed, cas, now, mode="cache"):
        self.random = random.Random(seed)
        self.cas = cas
        self.is_cache = mode == "cache"
        self.lifetimes = [0, 0, 2000, 6000, 30 * 86400, now + 9000]
        self.exptimes = self.lifetimes * 3 + ([] if mode == "write-back" else [-1, 30 * 86400 + 1])
        self.junk = JUNK + ([] if mode == "write-back" else [b"-1"])

    def pick(self, choices):
        return self.random.choice(choices)

    def chance(self, probability):
        return self.random.random() < probability

    def value(self, key):
        if key in COUNTERS:
            return self.pick(NUMBERS * 3 + NON_NUMBERS)
        if self.is_cache and self.chance(0.004):
            return b"v" * (2**20 + 1)
        length = self.pick([0, 1, 2, 9, 10, 40, 700])
        return (b"v" + bytes(self.random.choices(b"xyz \r\n\0\x80", k=9))).ljust(length)[:length]

    def some_cas(self, key):
        current = self.cas.get(key, LARGEST)
        return self.pick([current, current, current, current - 1, LARGEST, 0])

    def batch(self):
        """Returns bytes for one connection, which end with a whole request."""
        if self.chance(0.02):
            return self.pick(LONERS) + b"\r\n"
        count = self.random.randint(1, 12)
        if self.chance(0.33):
            last = self.bad_packet() if self.chance(0.3) else packet(Op.NOOP)
            return b"".join(self.packet() for _ in range(count)) + last
        requests = [self.text() for _ in range(count)]
        if self.chance(0.4):
            # Enough for any data block that the request may announce. A "-" that stayed behind in
            # memcached's memory would make it take a large counter for a negative one.
            requests += [self.bad_store(), b"=" * 1100 + b"\r\n"]
        return b"".join(requests)

    def line(self, words):
        gap = b"  " if self.chance(0.05) else b" "
        ending = self.pick([b"\r\n"] * 10 + [b"\n", b" \r\n"])
        return gap.join(w if isinstance(w, bytes) else b"%d" % w for w in words) + ending

    def damaged(self, words):
        """Changes the words after the key."""
        words = list(words)
        at = self.random.randint(2, len(words))
        words[at : at + self.pick([0, 1])] = [self.pick(self.junk)] * self.pick([0, 1, 1])
        return words

    def noreply(self):
        return [b"noreply"] if self.chance(0.15) else []

    def text(self):
        if self.chance(0.06):
            return self.pick(FLUSHES if self.is_cache and self.chance(0.1) else ODD_LINES) + b"\r\n"
        kinds = [self.store, self.retrieve, self.update, self.meta_set, self.meta_get]
        return self.pick([*kinds * 2, self.meta_delete, self.meta_arithmetic])()

    def store(self):
        key = self.pick(KEYS)
        verbs = [b"set", b"set", b"add", b"replace", b"cas"]
        verb = self.pick(verbs if key in COUNTERS else [*verbs, b"append", b"prepend"])
        value = self.value(key)
        words = [verb, key, self.pick(FLAGS), self.pick(self.exptimes), len(value)]
        words += [self.some_cas(key)] if verb == b"cas" else []
        return self.line(words + self.noreply()) + value + b"\r\n"

    def bad_store(self):
        key = self.pick([*ITEMS, LONG_KEY])
        words = self.pick([[b"set", key, 0, 0, 0], [b"cas", key, 0, 0, 0, 0], [b"ms", key, 0]])
        return self.line(self.damaged(words) + self.noreply()) + self.pick([b"", b"x"]) + b"\r\n"

    def retrieve(self):
        verb = self.pick([b"get", b"get", b"gets", b"gat", b"gats"])
        exptime = [self.pick(self.exptimes)] if verb.startswith(b"gat") else []
        return self.line([verb, *exptime, *self.random.choices(ITEMS, k=self.pick([1, 1, 2, 7]))])

    def update(self):
        words = self.pick(
            [
                [b"delete", self.pick(KEYS), *self.pick([[], [], [0]])],
                [b"touch", self.pick(KEYS), self.pick(self.exptimes)],
                [b"incr", self.pick(KEYS), self.pick(DELTAS)],
                [b"decr", self.pick(COUNTERS), self.pick(DELTAS)],
            ]
        )
        words += self.noreply()
        return self.line(self.damaged(words) if self.chance(0.15) else words)

    def meta(self, verb, key, flags, *, length=(), always=()):
        flags = [flag for flag in [*flags, b"q", b"k", b"Oop"] if self.chance(0.3)]
        flags += always
        if self.chance(0.1):
            flags += self.random.choices(JUNK_FLAGS, k=self.pick([1, 2]))
        if key in BINARY_KEYS:
            # On a hit, memcached encodes the key only if the last write did.
            flags = [b"b", *(flag for flag in flags if flag != b"k" or verb != b"mg")]
            key = base64.b64encode(key)
        self.random.shuffle(flags)
        return self.line([verb, key, *length, *flags])

    def times(self):
        return [b"%s%d" % (letter, self.pick(self.lifetimes[:-1])) for letter in (b"T", b"N")]

    def meta_get(self):
        recache = b"R%d" % self.pick([0, -1, 4000, 7500, self.lifetimes[-1] - 5000])
        flags = [*b"v s t c f h l u".split(), *self.times(), recache]
        return self.meta(b"mg", self.pick(ITEMS + BINARY_KEYS), flags)

    def meta_set(self):
        key = self.pick(ITEMS + BINARY_KEYS)
        value = self.value(key)
        flags = [b"c", b"I", b"M%c" % self.pick(b"SERAP"), b"N0"]
        flags += [b"T%d" % self.pick(self.exptimes), b"F%d" % self.pick(FLAGS)]
        flags += [b"C%d" % self.some_cas(key)]
        return self.meta(b"ms", key, flags, length=[len(value)]) + value + b"\r\n"

    def meta_delete(self):
        key = self.pick(ITEMS + BINARY_KEYS)
        flags = [b"I", b"C%d" % self.some_cas(key), b"T%d" % self.pick(self.exptimes), b"c"]
        if self.chance(0.5):
            return self.line([b"md", self.pick(KEYS), b"I"])
        return self.meta(b"md", key, flags)

    def meta_arithmetic(self):
        key = self.pick(COUNTERS)
        touch, vivify = self.times()
        flags = [b"v", b"t", b"c", vivify, b"C%d" % self.some_cas(key), b"J%d" % self.pick(DELTAS)]
        # memcached loses T if the number gains a digit.
        if self.chance(0.3):
            return self.meta(b"ma", key, flags, always=[b"D0", touch])
        flags += [b"M%c" % self.pick(b"I+D-"), b"D%d" % self.pick(DELTAS)]
        return self.meta(b"ma", key, flags)

    def packet(self):
        name = self.pick(
            [
                "GET",
                "GETK",
                "GAT",
                "GATK",
                "SET",
                "SET",
                "ADD",
                "REPLACE",
                "APPEND",
                "PREPEND",
                "DELETE",
                "INCREMENT",
                "DECREMENT",
                "TOUCH",
            ]
        )
        opcode = Op[name + "Q" if name != "TOUCH" and self.chance(0.4) else name]
        key = self.pick(COUNTERS if name.endswith("CREMENT") else ITEMS + BINARY_KEYS)
        exptime = max(self.pick(self.exptimes), 0)
        extras, value = b"", b""
        if name in ("GAT", "GATK", "TOUCH"):
            extras = struct.pack(">I", exptime)
        elif name in ("SET", "ADD", "REPLACE"):
            extras, value = store_extras(self.pick(FLAGS), exptime), self.value(key)
        elif name.endswith("PEND"):
            value = self.value(key)
        elif name.endswith("CREMENT"):
            exptime = self.pick([exptime, 2**32 - 1])
            extras = arithmetic_extras(self.pick(DELTAS), self.pick(DELTAS), exptime)
        if self.chance(0.04):
            others = [Op.NOOP, Op.VERSION, Op.SASL_LIST, Op.UNASSIGNED]
            others += [Op.FLUSH, Op.FLUSHQ] * self.is_cache
            return self.pick([*map(packet, others), packet(0xFE, value=b"skipped")])
        cas = self.some_cas(key) if self.chance(0.3) else 0
        return packet(opcode, key, value, extras, cas, self.random.getrandbits(32))

    def bad_packet(self):
        """One that ends the connection."""
        return self.pick(
            [
                packet(self.pick([Op.QUIT, Op.QUITQ, Op.GET, Op.DELETEQ, Op.APPEND, Op.GAT])),
                packet(self.pick([Op.SET, Op.INCREMENT, Op.TOUCH, Op.NOOP, Op.FLUSH]), b"a"),
                packet(self.pick([Op.GETQ, Op.DELETE, Op.VERSION]), b"a", b"value"),
                packet(self.pick([Op.GET, Op.STAT, Op.APPEND, Op.ADD]), b"a", extras=b"four"),
                packet(self.pick([Op.GET, Op.UNASSIGNED]), LONG_KEY),
                HEADER.pack(0x80, Op.SET, 1, 8, 0, 0, 3, 0, 0) + b"123456789",
            ]
        )
