"""`--cluster`: a client for a new local cluster, or for a running one."""

import contextlib
import json
import logging
from collections.abc import Iterator
from pathlib import Path

from distributed import Client, LocalCluster

from phasedask.errors import InputError


@contextlib.contextmanager
def connect(cluster: str) -> Iterator[Client]:
    """Both heed Dask's own settings for TLS."""
    with contextlib.ExitStack() as stack:
        if cluster == "local":
            local = LocalCluster(
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",  # it would otherwise listen on every interface
                silence_logs=logging.ERROR,
                # A terminal sends Ctrl-C to the workers too, but it is for us to close them.
                preload=["import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"],
            )
            yield stack.enter_context(Client(stack.enter_context(local)))
        else:
            yield stack.enter_context(_client_of(cluster))


def _client_of(cluster: str) -> Client:
    is_file = Path(cluster).is_file()
    if not is_file and ":" not in cluster:
        raise InputError(f"--cluster {cluster} is neither local, HOST:PORT nor a scheduler file")
    try:
        if is_file:  # Dask itself would wait for ever on a damaged one
            cluster = json.loads(Path(cluster).read_bytes())["address"]
        return Client(cluster)
    except (ValueError, KeyError, TypeError, RuntimeError) as error:
        if "TLS" in str(error) or "encryption" in str(error):
            raise InputError(
                f"--cluster {cluster} does not fit Dask's TLS settings ({error})"
            ) from None
        raise InputError(f"--cluster {cluster} gives no scheduler's address ({error})") from None
