"""A switch in the middle of a wire, which loses frames or tags them. It needs no kernel module."""

import contextlib
import random
import select
import socket
import struct
import threading

ALL_PROTOCOLS = 0x0003
SOL_PACKET = 263
PACKET_AUXDATA = 8
# struct tpacket_auxdata, in which the kernel reports the tag that it has taken out of a frame.
TAG_IN_AUXDATA = struct.Struct("16xH2x")


def tap(wire, interface):
    """A socket that receives what arrives on an interface, and sends whole frames from it."""
    raw = wire.socket(socket.AF_PACKET, socket.SOCK_RAW)
    raw.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
    raw.bind((interface, ALL_PROTOCOLS))
    return raw


class Switch:
    """The node must use `device`. With a `vlan`, only frames with that tag pass on its side."""

    def __init__(self, wire, loss=0.0, vlan=0):
        wire.run("ip", "link", "add", "far0", "type", "veth", "peer", "name", "switch0")
        for end in "far0", "switch0":
            wire.run("ip", "link", "set", end, "arp", "off", "addrgenmode", "none")
            wire.run("ip", "link", "set", end, "up")
        self.device = wire.device(end="far0")
        self.lost = {"to node": 0, "from node": 0}
        self._loss, self._vlan, self._random = loss, vlan, random.Random(1)
        self._client_side, self._node_side = tap(wire, wire.DPDK_END), tap(wire, "switch0")
        self._node_side.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
        self._is_open = True
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _forward(self, frame, side, direction):
        if self._random.random() < self._loss:
            self.lost[direction] += 1
            return
        with contextlib.suppress(OSError):
            side.send(frame)

    def _to_node(self):
        frame = self._client_side.recv(1 << 16)
        tag = struct.pack("!HH", 0x8100, self._vlan) if self._vlan else b""
        self._forward(frame[:12] + tag + frame[12:], self._node_side, "to node")

    def _from_node(self):
        frame, [(_, _, auxdata)], _, _ = self._node_side.recvmsg(1 << 16, 64)
        if TAG_IN_AUXDATA.unpack(auxdata) == (self._vlan,):
            self._forward(frame, self._client_side, "from node")

    def _run(self):
        sides = {self._client_side: self._to_node, self._node_side: self._from_node}
        while self._is_open:
            for side in select.select(sides, [], [], 0.05)[0]:
                sides[side]()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._is_open = False
        self._thread.join()
        self._client_side.close()
        self._node_side.close()
