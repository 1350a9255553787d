"""A worker's sockets to its peers, inside the run's private folder."""

from pathlib import Path

import zmq

from cosim.engine.tables import Link
from cosim.planning.plan import Plan

# How often a worker that is waiting for a peer looks whether it has been told to halt.
WAIT_MILLISECONDS = 50

# Peer -> socket type -> socket.
PeerSockets = dict[str, dict[int, zmq.Socket[bytes]]]


def open_peer_sockets(
    context: zmq.Context[zmq.Socket[bytes]], plan: Plan, process: str, folder: Path
) -> PeerSockets:
    """There is one socket for each direction, so a worker can wait on one peer."""
    sockets: PeerSockets = {}
    for number, (sender, receiver) in enumerate(plan.routes):
        if process not in (sender, receiver):
            continue
        kind, peer = (zmq.PUSH, receiver) if process == sender else (zmq.PULL, sender)
        socket = sockets.setdefault(peer, {})[kind] = context.socket(kind)
        # Grants bound how far a sender gets ahead. A limit here could block two senders on each other.
        socket.hwm, socket.linger, socket.rcvtimeo, socket.reconnect_ivl = 0, 0, WAIT_MILLISECONDS, 5
        (socket.connect if kind == zmq.PUSH else socket.bind)(f"ipc://{folder}/{number}")
    return sockets


def links_of(sockets: PeerSockets) -> dict[str, Link]:
    return {
        peer: Link(*(by_type[kind].underlying if kind in by_type else 0 for kind in (zmq.PUSH, zmq.PULL)))
        for peer, by_type in sockets.items()
    }
