"""`cosim devices`."""

from typing import Annotated

import typer

app = typer.Typer(help="Look at real devices.", no_args_is_help=True)


@app.command()
def scan(
    port: Annotated[str, typer.Argument(help="The serial port, such as /dev/ttyUSB0.")],
    baud: Annotated[
        list[int] | None, typer.Option(min=1, help="Try only this rate, not all eight. May be repeated.")
    ] = None,
    last_id: Annotated[int, typer.Option(min=0, max=252, help="The highest ID to wait for.")] = 252,
) -> None:
    """List the Dynamixel servos that answer on a port, with their baud rates. Nothing moves."""
    from cosim.cli.output import warn
    from cosim.errors import InputError, RunError
    from cosim_drivers.dynamixel import scan as scanner
    from cosim_drivers.dynamixel.control_table import BAUD_RATES
    from cosim_drivers.errors import DeviceError, PortMissing

    try:
        found = scanner.scan(port, baud or BAUD_RATES, last_id)
    except PortMissing as error:
        raise InputError(str(error)) from None
    except DeviceError as error:
        raise RunError(str(error)) from None
    for warning in found.warnings:
        warn(warning)
    for servo in found.servos:
        print(servo)
    if not found.servos:
        raise RunError(f"no servo answers on {port}. Check the power and the cable, and try every baud rate.")
