"""What all subcommands share: their options, the runner, errors, and the way results go out."""

import contextlib
import functools
import json
import logging
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import click

from phasedask.cli.options import shard_count, whole_number
from phasedask.errors import InputError, InputNotice, PhaseDaskError
from phasedask.system.writing import check_writable

if TYPE_CHECKING:
    from phasedask.engine.runner import Runner
    from phasedask.framework.result import Result
    from phasedask.io.columns import Field
    from phasedask.io.files import File
    from phasedask.io.records import Records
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
    click.option(
        "--on-workers",
        is_flag=True,
        help="Let the workers read FILE in partitions, and write -o as a folder of Parquet parts. "
        "FILE is Parquet or clean CSV: a file, a folder, a pattern or a URL that all of them see.",
    ),
    click.option(
        "--shards",
        type=shard_count,
        metavar="N|all",
        help="Use exactly this many shards, or one on every worker. The default is as many as the "
        "input pays for.",
    ),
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
    click.option(
        "--wait",
        type=click.FloatRange(min=0),
        metavar="SECONDS",
        help="How long to wait for a cluster's first worker. The default is 30.",
    ),
    click.option("--json", "as_json", is_flag=True, help="Print the summary as a JSON object."),
    click.option(
        "-o",
        "--output",
        type=click.Path(path_type=Path),
        help="Write the full result to this .csv, .tsv or .parquet file.",
    ),
    click.option(
        "--report",
        type=click.Path(path_type=Path),
        metavar="OUT.html",
        help="Write a page with pictures of the run.",
    ),
    click.option(
        "--detail",
        is_flag=True,
        help="Add the dependence graph to the report, for at most 500 objects.",
    ),
]


class _BadInput(click.ClickException):
    exit_code = 2


@dataclass
class Job:
    """The values of the shared options."""

    file: str
    header: bool | None
    decimal: Any
    encoding: str | None
    max_bytes: int | None
    cluster: str | None
    on_workers: bool
    shards: int | Literal["all"] | None
    threads: int | None
    fuse: bool
    progress: bool | None
    retries: int
    wait: float | None
    as_json: bool
    output: Path | None
    report: Path | None
    detail: bool
    day_first: bool | None  # only subcommands that read times have these two
    timezone: str | None
    resources: contextlib.ExitStack  # which are closed when the command ends
    places: Any  # of a graph's vertices, for the report

    @property
    def dialect(self) -> "Dialect":
        from phasedask.io.table import Dialect

        return Dialect(self.header, self.decimal, self.encoding, self.day_first, self.timezone)

    def read(self) -> "File":
        from phasedask.io.files import read_file

        return read_file(self.file, self.max_bytes)

    def partitions(self, fields: "Sequence[Field]") -> "Records":
        """FILE as the workers read it."""
        from phasedask.cli.partitions import read_partitions

        if any(setting is not None for setting in self.dialect):
            raise click.UsageError(
                "--on-workers reads only clean tables, and takes no options for them"
            )
        _ = self.runner  # its client is the default from now on, and does the reading
        return read_partitions(self.file, fields, is_written=self.output is not None)

    def records(self, fields: "Sequence[Field]") -> "Records":
        from phasedask.io.records import read_records

        if self.on_workers:
            return self.partitions(fields)
        return read_records(self.read(), fields, self.dialect)

    @functools.cached_property
    def runner(self) -> "Runner":
        """A cluster is started only now, so that a bad file is refused without one."""
        from phasedask.engine.runner import Runner, place_of

        client = None
        if self.cluster is not None:
            from phasedask.cli.clusters import connect

            client = self.resources.enter_context(connect(self.cluster))
        names = "threads", "fuse", "progress", "retries", "wait", "detail"
        runner = Runner(client, **{name: getattr(self, name) for name in names})
        shards = place_of(runner).resources().workers if self.shards == "all" else self.shards
        return replace(runner, shards=shards)

    def finish(
        self,
        sentence: str,
        totals: dict[str, Any],
        result: "Result",
        records: "Records | None" = None,
    ) -> None:
        """Without `records`, the rows that `-o` writes begin with their nodes."""
        if self.output is not None and self.on_workers:
            from phasedask.cli.partitions import write_partitions

            beside = None if records is None else records.columns
            write_partitions(result.to_dask(beside, runner=self.runner), self.output)
        elif self.output is not None:
            from phasedask.io.output import write_table

            table = result.to_pandas()
            tables = (
                table.reset_index().items()
                if records is None
                else [*records.columns, *table.items()]
            )
            write_table(list(tables), self.output)
        trace = result.trace
        if self.report is not None:
            title = f"{trace.algorithm} on {'standard input' if self.file == '-' else self.file}"
            trace.to_html(self.report, title=title, summary=sentence, pos=self.places)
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

        options["resources"] = contextlib.ExitStack()
        job = Job(**{field.name: options.pop(field.name, None) for field in fields(Job)})
        try:
            if job.output is not None and job.on_workers:
                from phasedask.cli.partitions import check_folder

                check_folder(job.output)
            if job.output is not None:
                check_destination(job.output)
            if job.report is not None:
                _check_report(job.report)
            with _plain_notices(), job.resources:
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


def _check_report(path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm"):  # a slip must not write over a table
        raise InputError(f"{path}: the report's name must end in .html")
    check_writable(path)


@contextlib.contextmanager
def _plain_notices() -> Iterator[None]:
    """Notes go to standard error, as does the reader's log of the columns that it took."""
    log, handler = logging.getLogger("phasedask.io"), logging.StreamHandler()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", InputNotice)
            warnings.showwarning = lambda note, *_, **__: click.echo(f"Note: {note}", err=True)
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(logging.NOTSET)
