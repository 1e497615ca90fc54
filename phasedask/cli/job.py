"""What all subcommands share: their options, the runner, errors, and the way results go out."""

import contextlib
import functools
import json
import logging
import os
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from phasedask.cli.options import whole_number
from phasedask.errors import InputError, InputNotice, PhaseDaskError

if TYPE_CHECKING:
    from distributed import Client

    from phasedask.engine.runner import Runner
    from phasedask.engine.trace import Trace
    from phasedask.io.files import File
    from phasedask.io.table import Dialect

_OPTIONS = [
    click.argument("file"),
    click.option(
        "--header/--no-header", default=None, help="Whether a table's first row names its columns."
    ),
    click.option("--decimal", type=click.Choice([".", ","]), help="A table's decimal mark."),
    click.option("--encoding", metavar="NAME", help="The file's text encoding, such as cp1250."),
    click.option(
        "--max-bytes",
        type=whole_number,
        metavar="N",
        help="The most that a file may hold or unpack to, such as 2e10. The default is an eighth "
        "of the memory.",
    ),
    click.option(
        "--cluster",
        metavar="local|ADDRESS|FILE",
        help="Run on a new LocalCluster on all cores, or on the cluster with this scheduler "
        "address or scheduler file. The default is threads.",
    ),
    click.option("--shards", type=click.IntRange(min=1), help="Use exactly this many shards."),
    click.option("--threads", type=click.IntRange(min=1), help="The most threads for a shard."),
    click.option("--fuse/--no-fuse", default=True, help="--no-fuse runs a round for each phase."),
    click.option(
        "--progress/--no-progress",
        default=None,
        help="By default a bar appears on a terminal once a run passes a second.",
    ),
    click.option(
        "--retries",
        type=click.IntRange(min=0),
        default=2,
        show_default=True,
        help="How often to start again after losing a worker.",
    ),
    click.option("--json", "as_json", is_flag=True, help="Print the summary as a JSON object."),
    click.option(
        "-o",
        "--output",
        type=click.Path(path_type=Path),
        help="Write the full result to this .csv, .tsv or .parquet file.",
    ),
]


class _BadInput(click.ClickException):
    exit_code = 2


@dataclass(frozen=True)
class Job:
    """The values of the shared options."""

    file: str
    header: bool | None
    decimal: Any
    encoding: str | None
    max_bytes: int | None
    cluster: str | None
    shards: int | None
    threads: int | None
    fuse: bool
    progress: bool | None
    retries: int
    as_json: bool
    output: Path | None
    day_first: bool | None  # only subcommands that read times have these two
    timezone: str | None

    @property
    def dialect(self) -> "Dialect":
        from phasedask.io.table import Dialect

        return Dialect(self.header, self.decimal, self.encoding, self.day_first, self.timezone)

    def read(self) -> "File":
        from phasedask.io.files import read_file

        return read_file(self.file, self.max_bytes)

    @contextlib.contextmanager
    def runner(self) -> Iterator["Runner"]:
        from phasedask.engine.runner import Runner

        with contextlib.ExitStack() as stack:
            client = None if self.cluster is None else _connect(self.cluster, stack)
            yield Runner(
                client,
                shards=self.shards,
                threads=self.threads,
                fuse=self.fuse,
                progress=self.progress,
                retries=self.retries,
            )

    def finish(
        self,
        sentence: str,
        totals: dict[str, Any],
        trace: "Trace",
        columns: Callable[[], list[tuple[str, Any]]],
    ) -> None:
        from phasedask.io.output import write_table

        if self.output is not None:
            write_table(columns(), self.output)
        rounds, shards = len(trace.rounds), trace.plan.shards
        if self.as_json:
            click.echo(json.dumps({**totals, "rounds": rounds, "shards": shards}))
        else:
            work = "1 round" if rounds == 1 else f"{rounds:,} rounds"
            where = "1 shard" if shards == 1 else f"{shards} shards"
            click.echo(f"{sentence}\n{work} on {where} in {trace.seconds:.3g} s.")


def job_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the shared options to a subcommand, which gets them as a `Job`, its first argument."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        from phasedask.io.output import check_destination

        job = Job(**{field.name: options.pop(field.name, None) for field in fields(Job)})
        try:
            if job.output is not None:
                check_destination(job.output)
            with _plain_notices():
                command(job, **options)
        except InputError as error:
            raise _BadInput(str(error)) from None
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            os._exit(1)  # all is cleaned up; a normal exit would wait for threads that compile
        except BrokenPipeError:
            raise  # click ends quietly
        except (PhaseDaskError, OSError, MemoryError) as error:
            raise click.ClickException(str(error) or "out of memory") from None

    for option in reversed(_OPTIONS):
        option(run)
    return run


@contextlib.contextmanager
def _plain_notices() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("always", InputNotice)
        warnings.showwarning = lambda message, *_, **__: click.echo(f"Note: {message}", err=True)
        yield


def _connect(cluster: str, stack: contextlib.ExitStack) -> "Client":
    from distributed import Client, LocalCluster

    if cluster == "local":
        local = LocalCluster(
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",  # it would otherwise listen on every interface
            silence_logs=logging.ERROR,
            # A terminal sends Ctrl-C to the workers too, but it is for us to close them.
            preload=["import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"],
        )
        return stack.enter_context(Client(stack.enter_context(local)))
    is_file = Path(cluster).is_file()
    if not is_file and ":" not in cluster:
        raise InputError(f"--cluster {cluster} is neither local, HOST:PORT nor a scheduler file")
    try:
        if is_file:  # Dask itself would wait for ever on a damaged one
            cluster = json.loads(Path(cluster).read_bytes())["address"]
        return stack.enter_context(Client(cluster))
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"--cluster {cluster} gives no scheduler's address ({error})") from None
