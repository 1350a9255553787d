"""The pair as two HELICS value federates in two processes, on the ZeroMQ core. Prints steps a second.

With STEPS alone it runs on loopback. On several hosts, run `STEPS broker ADDRESS PORT` on one, and
`STEPS NAME OTHER OWN_ADDRESS BROKER_ADDRESS PORT` on each of the others.
"""

import multiprocessing
import socket
import sys
import time

import helics as h

LOOPBACK = "127.0.0.1"


def federate(name: str, other: str, own: str, broker: str, port: int, steps: int) -> float:
    info = h.helicsCreateFederateInfo()
    h.helicsFederateInfoSetCoreTypeFromString(info, "zmq")
    h.helicsFederateInfoSetCoreInitString(
        info,
        f"--federates=1 --local_interface=tcp://{own} --broker_address=tcp://{broker} --brokerport={port}",
    )
    h.helicsFederateInfoSetTimeProperty(info, h.HELICS_PROPERTY_TIME_PERIOD, 0.001)
    h.helicsFederateInfoSetFlagOption(info, h.HELICS_FLAG_UNINTERRUPTIBLE, True)
    fed = h.helicsCreateValueFederate(name, info)
    output = h.helicsFederateRegisterGlobalPublication(fed, name, h.HELICS_DATA_TYPE_DOUBLE, "")
    source = h.helicsFederateRegisterSubscription(fed, other, "")
    h.helicsInputSetDefaultDouble(source, 0.0)
    h.helicsFederateEnterExecutingMode(fed)
    began, value = time.perf_counter(), 0.0
    for step in range(1, steps + 1):
        value = h.helicsInputGetDouble(source) + 1
        h.helicsPublicationPublishDouble(output, value)
        h.helicsFederateRequestTime(fed, step * 0.001)
    seconds = time.perf_counter() - began
    h.helicsFederateDisconnect(fed)
    assert value == steps, value
    return steps / seconds


def open_broker(address: str, port: int | str) -> h.HelicsBroker:
    return h.helicsCreateBroker("zmq", "", f"--federates=2 --local_interface=tcp://{address} --port={port}")


if __name__ == "__main__":
    steps = int(sys.argv[1])
    match sys.argv[2:]:
        case ["broker", address, number]:
            h.helicsBrokerWaitForDisconnect(open_broker(address, number), -1)
        case [name, other, own, address, number]:
            print(federate(name, other, own, address, int(number), steps))
        case _:
            with socket.create_server((LOOPBACK, 0)) as probe:
                port = probe.getsockname()[1]
            broker = open_broker(LOOPBACK, port)
            with multiprocessing.get_context("spawn").Pool(2) as pool:
                halves = [(*names, LOOPBACK, LOOPBACK, port, steps) for names in ("ab", "ba")]
                print(min(pool.starmap(federate, halves, 1)))
            h.helicsBrokerDisconnect(broker)
