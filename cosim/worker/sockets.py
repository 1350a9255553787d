"""The addresses inside a run's private folder, and a worker's sockets to its peers."""

from pathlib import Path

import zmq

from cosim.planning.plan import Plan

# How often a worker that is waiting for a peer looks whether it has been told to halt.
WAIT_MILLISECONDS = 50


def control_address(folder: Path) -> str:
    return f"ipc://{folder}/control"


def open_peer_sockets(
    context: zmq.Context[zmq.Socket[bytes]], plan: Plan, process: str, folder: Path
) -> dict[str, dict[int, zmq.Socket[bytes]]]:
    """Peer -> socket type -> socket. There is one for each direction, so a worker can wait on one peer."""
    sockets: dict[str, dict[int, zmq.Socket[bytes]]] = {}
    for number, (sender, receiver) in enumerate(plan.routes):
        if process not in (sender, receiver):
            continue
        kind, peer = (zmq.PUSH, receiver) if process == sender else (zmq.PULL, sender)
        socket = sockets.setdefault(peer, {})[kind] = context.socket(kind)
        # Grants bound how far a sender gets ahead. A limit here could block two senders on each other.
        socket.hwm, socket.linger, socket.rcvtimeo, socket.reconnect_ivl = 0, 0, WAIT_MILLISECONDS, 5
        (socket.connect if kind == zmq.PUSH else socket.bind)(f"ipc://{folder}/{number}")
    return sockets
