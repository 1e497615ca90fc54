"""`phasedask compile`."""

import time
from typing import Any

import click

NAMES = (
    "sssp",
    "mis",
    "color",
    "match",
    "lis",
    "moles",
    "activities",
    "knapsack",
    "huffman",
    "delaunay",
    "hull",
)
_OTHERS = ("dag", "trees", "shuffle")  # which only Python calls


@click.command("compile")
@click.argument("algorithms", nargs=-1, type=click.Choice([*NAMES, *_OTHERS]))
@click.option("--cluster", metavar="ADDRESS", help="Compile on this cluster's machines instead.")
def compile_kernels(algorithms: tuple[str, ...], cluster: str | None) -> None:
    """Compile the kernels of these algorithms, or of all, and keep them on disk.

    Otherwise each worker of a new cluster compiles them in its first run, all at the same time.
    They are kept for one kind of CPU, beside the package or in NUMBA_CACHE_DIR.
    """
    from phasedask.cli.warm_up import warm_up
    from phasedask.errors import PhaseDaskError

    began, names = time.monotonic(), algorithms or (*NAMES, *_OTHERS)
    try:
        if cluster is None:
            for name in names:
                warm_up(name)
        else:
            _on_each_machine(cluster, names, warm_up)
    except (PhaseDaskError, OSError) as error:
        raise click.ClickException(str(error)) from None
    click.echo(
        f"The kernels of {', '.join(names)} are ready, after {time.monotonic() - began:.0f} s."
    )


def _on_each_machine(cluster: str, names: tuple[str, ...], warm_up: Any) -> None:
    """One goes first, since the others may share its folder."""
    from phasedask.cli.clusters import connect
    from phasedask.engine.cluster.place import Cluster
    from phasedask.engine.cluster.roster import Roster

    with connect(cluster) as client:
        Cluster(client, None).resources()  # which waits for a worker, and checks the versions
        machines = {info["host"]: worker for worker, info in Roster(client).running().items()}
        first, *others = machines.values()
        for workers in ([first], others):
            options = {"pure": False, "allow_other_workers": True}
            client.gather(
                [
                    client.submit(warm_up, name, workers=[worker], **options)
                    for worker in workers
                    for name in names
                ]
            )
