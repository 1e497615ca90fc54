"""One attempt at a program: its rounds are handed to the place where they run, and recorded."""

import itertools
import re
import time
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple, TypeVar, TypeVarTuple

import numpy as np
from dask.delayed import Delayed

from phasedask.engine import shards
from phasedask.engine.collections import is_collection, remote
from phasedask.engine.collections.reading import Reading
from phasedask.engine.collections.spread import Spread
from phasedask.engine.pace import Pace
from phasedask.engine.place import Place
from phasedask.engine.plan import Plan, Size
from phasedask.engine.progress import Progress
from phasedask.engine.rounds import Assignment, Round
from phasedask.engine.shards import Report, Ticket, Transport
from phasedask.engine.step import Exchange, Step, Summary
from phasedask.engine.threads import concatenated
from phasedask.engine.trace import Trace, with_picture_data
from phasedask.engine.trace.history import RoundRecord
from phasedask.engine.trace.picture_data import MOST_WATCHED, PictureData
from phasedask.engine.trace.snapshots import RankLog, SnapshotLog
from phasedask.errors import InputError
from phasedask.inputs.arrays import offsets
from phasedask.inputs.checks import whole_number

Piece = TypeVar("Piece")
Part = TypeVar("Part")
Arguments = TypeVarTuple("Arguments")


class Slice(NamedTuple):
    """One shard's run of some columns, from position `first`, as `Run.split` cuts them."""

    shard: int
    first: int
    columns: tuple[Any, ...]
    plan: Plan


class Run:
    """What a `Program` drives. Each method that touches the shards is one round.

    Attributes
    ----------
    plan
        The shards and threads that this run has.
    trace
        The record so far. A program may add `phases`, `counters` and `notes`.
    """

    def __init__(self, name: str, size: Size, plan: Plan, place: Place, progress: Progress) -> None:
        self.plan, self.trace = plan, Trace(name, plan)
        self._place, self._progress, self._pace = place, progress, Pace(size, plan)
        self._id = uuid.uuid4().hex
        self._name = _as_task_name(name)
        self._transport: Transport | None = None
        self._numbers = itertools.count()  # of rounds, of which the trace lacks any that failed
        self._has_collections, self._is_watched = False, size.objects <= MOST_WATCHED
        self._snapshots, self._seconds = SnapshotLog(), size.seconds
        self._ranks: RankLog | None = None
        self._setups: dict[int, list[Callable[[Any], Any]]] = {}  # by shard, for its next round
        self._releases: set[Callable[..., None]] = set()  # of the input that was loaded

    def split(self, *columns: Any, bounds: Sequence[int] | None = None) -> list[Slice]:
        """Cut columns of one length into a run for each shard, equal ones by default.

        A column that is None stays None. The slices of a Dask array or Series are stand-ins, which
        `load` replaces on the workers. `bounds` are where each run begins, and where the last ends.
        """
        reading = Reading(self._place, *columns)
        columns = tuple(
            Spread.of(column, "a column", np.asarray, reading) if is_collection(column) else column
            for column in columns
        )
        for column in columns if bounds is None else ():
            if isinstance(column, Spread) and isinstance(column.origin, Reading):
                column.origin.expect(self.plan.shards)
        slices = []
        for shard, (first, end) in enumerate(itertools.pairwise(self._bounds_for(columns, bounds))):
            parts = tuple(None if column is None else column[first:end] for column in columns)
            slices.append(Slice(shard, first, parts, self.plan))
        return slices

    def load(self, setup: Callable[[Piece], Any], pieces: Iterable[Piece]) -> None:
        """Make each shard as `setup(piece)` on its worker, from one piece of the input each."""
        self._load(setup, pieces, lambda: None)

    def _load(
        self, setup: Callable[[Piece], Any], pieces: Iterable[Piece], once_sent: Callable[[], None]
    ) -> None:
        began, packed = time.perf_counter(), [remote.pack(piece) for piece in pieces]
        if len(packed) != self.plan.shards:
            raise InputError(f"load got {len(packed)} pieces for {self.plan.shards} shards")
        needs = [[need for part in parts for need in part.needs] for _, parts in packed]
        for part in (part for _, parts in packed for part in parts):
            self._has_collections |= part.is_collection
            self._releases.update(part.releases)
        if self._transport is None:
            self._transport = self._place.begin(self._name, self._id, self.plan, needs)
        self._setups = {}
        hows = {shard: (setup, parcel) for shard, (parcel, _) in enumerate(packed)}
        round_ = self._round("load", shards.load, hows)._replace(needs=dict(enumerate(needs)))
        self._record("load", self._place.run_round(round_, once_sent), began)

    def rebuild(self, setup: Callable[[Any], Any]) -> None:
        """Replace each shard by `setup(shard)`, for the next stage of a program."""
        self._run("load", self._round("load", shards.rebuild, self._to_each(setup)))

    def round(
        self, step: Step[Any, Summary], partitions: Mapping[int, int] | Sequence[int] | int = 1
    ) -> list[Summary]:
        """Run one round, and return the shards' summaries.

        `partitions` is the number of process tasks: on every shard, in a list by shard, or in a
        dictionary of the shards that take part. A shard with none only receives.
        """
        counts = self._by_shard(partitions)
        steps = dict.fromkeys(counts, step)
        return self._run(step.name, self._round("reconcile", shards.reconcile, steps, counts))

    def exchange(
        self,
        send: Callable[[Any], Mapping[int, Any]],
        receive: Callable[[Any, Mapping[int, Any]], Summary],
    ) -> list[Summary]:
        """A round that only moves messages, from `send(shard)` to `receive(shard, inbox)`."""
        return self.round(Exchange(send, receive))

    def collect(self, read: Callable[[Any], Part], only: Sequence[int] | None = None) -> list[Part]:
        """Return `read(shard)` for every shard, or for `only` some."""
        reads = self._round("collect", shards.collect, self._to_each(read, only))
        found = dict(zip(reads.assignments, self._run("collect", reads), strict=True))
        return [found[shard] for shard in (found if only is None else only)]

    def column(self, read: Callable[[Any], Any], only: Sequence[int] | None = None) -> Any:
        """The shards' vectors `read(shard)` as one, which may no longer be changed there.

        It is a NumPy array, or a Dask array left on the workers if the input was a Dask collection.
        """
        if not self._has_collections:
            return concatenated(self.collect(read, only))
        return keep_column(self, read, only).as_dask_array()

    def advance(self, done: float, total: float, seconds: float | None = None) -> None:
        """Say after a round how far the work has come.

        `seconds` is what one core would have needed for the round, if the program measured it.
        """
        share = min(done / total, 1.0) if total else 1.0
        self._pace.note(share, seconds, self.trace.rounds[-1].seconds)
        self._progress.advance(share)
        self._progress.draw(len(self.trace.rounds))

    def should_gather(self, nbytes: int) -> bool:
        """Whether rounds have been so thin that the unfinished `nbytes` should move to shard 0."""
        if is_time := self._pace.should_gather(nbytes):
            self.trace.notes.append(
                f"rounds stayed thin, so {nbytes / 1e6:.3g} MB moved to shard 0 "
                f"in round {len(self.trace.rounds)}"
            )
        return is_time

    def _close(self) -> None:
        self._releases.clear()
        self._place.close(self._id)

    def _bounds_for(self, columns: Sequence[Any], given: Sequence[int] | None) -> list[int]:
        lengths = sorted({len(column) for column in columns if column is not None})
        if len(lengths) != 1:
            raise InputError(f"split needs columns of one length, not of the lengths {lengths}")
        if given is None:
            return self.plan.bounds(lengths[0])
        bounds = [whole_number(bound, "a bound", least=0) for bound in given]
        count = self.plan.shards
        if len(bounds) != count + 1 or bounds != sorted(bounds) or bounds[::count] != [0, *lengths]:
            wanted = f"{count + 1} positions that rise from 0 to {lengths[0]}"
            raise InputError(f"bounds must be {wanted}, not {bounds}")
        return bounds

    def _by_shard(self, partitions: Mapping[int, int] | Sequence[int] | int) -> Mapping[int, int]:
        if not isinstance(partitions, Iterable):
            partitions = [partitions] * self.plan.shards
        if not isinstance(partitions, Mapping):
            partitions = dict(enumerate(partitions))
            if len(partitions) != self.plan.shards:
                raise InputError(
                    f"round got {len(partitions)} counts for {self.plan.shards} shards"
                )
        return {s: whole_number(count, "partitions", least=0) for s, count in partitions.items()}

    def _to_each(self, what: Any, only: Sequence[int] | None = None) -> dict[int, Any]:
        return dict.fromkeys(range(self.plan.shards) if only is None else only, what)

    def _round(
        self,
        kind: str,
        end: Callable[..., Any],
        whats: Mapping[int, Any],
        partitions: Mapping[int, int] | None = None,
    ) -> Round:
        """Of the shards that have something in `whats`. See `Assignment`."""
        if self._transport is None:
            raise InputError("a program has to load its shards before any other round")
        number, assignments = next(self._numbers), {}
        present = range(len(whats)) if len(whats) == self.plan.shards else tuple(whats)
        ranked = self._ranks.objects if self._ranks else 0
        for shard, what in whats.items():
            if not 0 <= shard < self.plan.shards:
                raise InputError(f"there is no shard {shard} among {self.plan.shards}")
            address = self._id, number, int(shard), self._transport, present
            setups = self._setups.get(shard, ())
            ticket = Ticket(*address, self._is_watched, setups, self.plan.threads, ranked)
            count = partitions[shard] if partitions else 0
            assignments[int(shard)] = Assignment(ticket, end, what, count)
        return Round(self._name, self._id, number, kind, assignments, {})

    def _run(self, name: str, round_: Round) -> list[Any]:
        began = time.perf_counter()
        return self._record(name, self._place.run_round(round_, lambda: None), began)

    def _record(self, name: str, reports: Sequence[Report], began: float) -> list[Any]:
        for report in reports:
            if report.refusal is not None:
                raise report.refusal
            shards.add_counts(self.trace.counters, report.counters)
            shard = report.tasks[-1].shard
            self._setups.pop(shard, None)
            if report.snapshot is not None:
                self._snapshots.note(len(self.trace.rounds), shard, report.snapshot)
            if report.ranks is not None and self._ranks:
                self._ranks.note(len(self.trace.rounds), report.ranks)
        records = tuple(task for report in reports for task in report.tasks)
        seconds = time.perf_counter() - began
        self.trace.rounds.append(RoundRecord(name, records, time.time() - seconds, seconds))
        self._progress.creep(sum(record.work_seconds for record in records), self._seconds)
        self._progress.draw(len(self.trace.rounds))
        return [report.value for report in reports]


# The rest is for this package's own programs. It is kept off `Run`, whose members are public.


def become(
    run: Run,
    make: Callable[[Any, *Arguments], Any],
    *arguments: *Arguments,
    only: Iterable[int] | None = None,
) -> None:
    """Replace each shard by `make(shard, *arguments)` as its next round begins, to save a round."""
    for shard in range(run.plan.shards) if only is None else only:
        run._setups.setdefault(shard, []).append(partial(_made, make, arguments))


def _made(make: Callable[..., Any], arguments: Sequence[Any], shard: Any) -> Any:
    return make(shard, *arguments)


def next_stage(run: Run, part: float) -> None:
    """For the progress bar: the rounds that next `advance` take this part of the time left."""
    run._progress.next_stage(part)


def watch_ranks(run: Run, objects: int, measure: str = "rank") -> None:
    """From now on, each round notes the ranks that shards have found. See `Ranks` for `measure`."""
    run._ranks = RankLog(objects, measure)


def load_and_release(
    run: Run, setup: Callable[[Piece], Any], pieces: Iterable[Piece], *, but: Any = None
) -> None:
    """Like `load`, for input of which no column `but` one is read again. The rest is freed."""
    kept = [but.source] if isinstance(but, Spread) else []
    run._load(setup, pieces, partial(release_input, run, *kept))


def release_input(run: Run, *but: Any) -> None:
    """Free the Dask collections that were loaded. They are computed anew if they are read again."""
    for release in run._releases:
        release(*but)


def keep_results(
    run: Run,
    read: Callable[[Any], Any],
    describe: Callable[[Any], Part],
    only: Sequence[int] | None = None,
) -> tuple[list[Delayed], list[Part]]:
    """Leave `read(shard)` on each worker as a Dask result, and return `describe` of each."""
    began = time.perf_counter()
    tasks = run._round("collect", shards.keep, run._to_each((read, describe), only))
    reads = run._round("report", shards.last_report, run._to_each(None, only))
    keeping = tasks.graph(run._place)
    after = {shard: [task] for shard, task in zip(tasks.assignments, keeping, strict=True)}
    kept, reports = run._place.keep(keeping, reads._replace(needs=after).graph(run._place))
    return kept, run._record("collect", reports, began)


def keep_column(run: Run, read: Callable[[Any], Any], only: Sequence[int] | None = None) -> Spread:
    """Leave the vectors `read(shard)` on the workers, as the chunks of one column."""
    chunks, shapes = keep_results(run, read, _shape_of, only)
    (_, *row), dtype = shapes[0]
    bounds = offsets([shape[0] for shape, _ in shapes])
    return Spread(chunks, bounds, dtype, "a result", run._place, row=tuple(row))


def keep_picture_data(run: Run, data: PictureData) -> None:
    """Leave in the trace what its pictures need, with the rounds and pivots of the objects."""
    seen, ranks = run._snapshots, run._ranks.ranks() if run._ranks else data.ranks
    data = replace(data, rounds=seen.rounds, pivots=seen.pivots(), ranks=ranks)
    with_picture_data(run.trace, data)


@lru_cache
def _as_task_name(name: str) -> str:
    """The dashboard shows a task's name as far as the first word that is not all letters."""
    return "-".join(re.findall(r"[^\W\d_]+", name)) or "program"


def _shape_of(values: Any) -> tuple[tuple[int, ...], Any]:
    return values.shape, values.dtype
