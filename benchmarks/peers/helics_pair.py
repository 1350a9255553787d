"""The pair as two HELICS value federates in two processes, on the ZeroMQ core. Prints steps a second."""

import multiprocessing
import socket
import sys
import time

import helics as h


def federate(name: str, other: str, port: int, steps: int) -> float:
    info = h.helicsCreateFederateInfo()
    h.helicsFederateInfoSetCoreTypeFromString(info, "zmq")
    h.helicsFederateInfoSetCoreInitString(
        info, f"--federates=1 --broker_address=tcp://127.0.0.1 --brokerport={port}"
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


if __name__ == "__main__":
    steps = int(sys.argv[1])
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    broker = h.helicsCreateBroker("zmq", "", f"--federates=2 --local_interface=tcp://127.0.0.1 --port={port}")
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        print(min(pool.starmap(federate, [("a", "b", port, steps), ("b", "a", port, steps)], 1)))
    h.helicsBrokerDisconnect(broker)
