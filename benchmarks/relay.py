"""The yardstick of a hop: processes that only pass bytes round a CURVE-encrypted pyzmq ring."""

import multiprocessing
import time
from multiprocessing.connection import Connection

import zmq

WARM_UP_LAPS = 100
_PATIENCE_MILLISECONDS = 60_000


def _member(pipe: Connection, is_first: bool, size: int, laps: int) -> None:
    public, secret = zmq.curve_keypair()
    context = zmq.Context()
    inward, onward = context.socket(zmq.PULL), context.socket(zmq.PUSH)
    inward.curve_secretkey, inward.curve_server = secret, True
    inward.rcvtimeo = _PATIENCE_MILLISECONDS
    pipe.send((inward.bind_to_random_port("tcp://127.0.0.1"), public))
    port, onward.curve_serverkey = pipe.recv()
    onward.curve_secretkey, onward.curve_publickey = secret, public
    onward.connect(f"tcp://127.0.0.1:{port}")
    if is_first:
        onward.send(bytes(size))
    for count in (WARM_UP_LAPS, laps):
        began = time.perf_counter()
        for _ in range(count):
            onward.send(inward.recv())
    pipe.send(time.perf_counter() - began)
    pipe.recv()
    context.destroy(linger=0)


def relay_hop(members: int, size: int, laps: int) -> float:
    """Return the seconds that one hop of `size` bytes takes."""
    context = multiprocessing.get_context("spawn")
    pipes, processes = [], []
    for index in range(members):
        ours, theirs = context.Pipe()
        arguments = (theirs, index == 0, size, laps)
        processes.append(context.Process(target=_member, args=arguments, daemon=True))
        processes[-1].start()
        theirs.close()
        pipes.append(ours)
    seats = [pipe.recv() for pipe in pipes]
    for pipe, seat in zip(pipes, seats[1:] + seats[:1], strict=True):
        pipe.send(seat)
    seconds = [pipe.recv() for pipe in pipes]
    for pipe, process in zip(pipes, processes, strict=True):
        pipe.send(None)
        process.join()
    return float(seconds[0] / (laps * members))
