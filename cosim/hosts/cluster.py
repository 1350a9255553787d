"""Starts `cosim worker` as a task on a Dask cluster, which also reaches SLURM and Kubernetes."""

import subprocess
import sys

from cosim.errors import RunError
from cosim.hosts.invitation import Invitation
from cosim.hosts.urls import parse_host
from cosim.planning.plan import SitePlan

CONNECT_SECONDS = 10


def _task(invitation: Invitation) -> str:
    """Runs on the Dask worker. It gives its thread back, since the processes of a run wait for each other."""
    import distributed

    distributed.secede()
    command = [sys.executable, "-m", "cosim", "worker", "-"]
    done = subprocess.run(command, input=invitation.to_json(), capture_output=True, text=True)
    return f"the Dask task ended with status {done.returncode}: {done.stderr.strip()[-2000:]}"


async def run_on_dask(site: SitePlan, invitation: Invitation) -> str:
    """Lasts as long as the task, and gives the reason why it ended."""
    try:
        import distributed
    except ImportError:
        raise RunError("Dask is not installed. Install the extra cosim-bus[dask].") from None
    url = parse_host(site.host)
    scheme = "tls" if distributed.Security().require_encryption else "tcp"
    options = {"asynchronous": True, "set_as_default": False, "timeout": CONNECT_SECONDS}
    try:
        async with distributed.Client(f"{scheme}://{url.name}:{url.port}", **options) as client:
            resources = {site.resource: 1} if site.resource else None
            return await client.submit(_task, invitation, pure=False, resources=resources)
    except Exception as error:
        raise RunError(
            f"Dask could not run it: {error}. Check the scheduler, and that its workers have cosim."
        ) from None
