"""A small program for testing the engine: tokens go round a ring of shards."""

import os
import signal
import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from distributed import get_worker

from phasedask.engine.program import Size, Step


@dataclass(frozen=True)
class Mishap:
    """Something that happens on shard 1, at a named moment."""

    moment: str = "never"
    what: str = "die"
    once: Path | None = None  # a file that marks that it has happened

    def strike(self, moment, shard):
        if moment != self.moment or shard != 1 or (self.once and self.once.exists()):
            return
        if self.once:
            self.once.touch()
        if self.what == "die":
            os._exit(1)
        if self.what == "raise":
            raise ZeroDivisionError(moment)
        worker = get_worker()
        if self.what == "freeze":  # to all others, that is the same as being cut off
            self.once.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGSTOP)
        elif self.what == "retire":
            worker.loop.add_callback(worker.close_gracefully, restart=True)
        else:
            worker.memory_manager.memory_pause_fraction = 1e-9
        time.sleep(0.4)


class RingShard:
    def __init__(self, piece):
        self.number, self.shards, self.mishap = piece
        self.mishap.strike("load", self.number)
        self.token, self.calls = np.full(100, self.number, np.int64), []


@dataclass(frozen=True)
class Pass(Step):
    busy: bool = False

    def prepare(self, shard):
        shard.calls.append("prepare")

    def process(self, shard, task):
        shard.mishap.strike("process", shard.number)
        while self.busy and not task.should_return():
            time.sleep(0.005)
        shard.calls.append("process")
        task.counters["shares"] += len(task.share(10))
        return 1

    def send(self, shard):
        shard.mishap.strike("send", shard.number)
        shard.calls.append("send")
        return {(shard.number + 1) % shard.shards: shard.token}

    def reconcile(self, shard, inbox):
        shard.mishap.strike("reconcile", shard.number)
        shard.calls.append("reconcile")
        (shard.token,) = inbox.values()
        return list(inbox)


def read(shard):
    shard.mishap.strike("collect", shard.number)
    return int(shard.token[0]), shard.calls


@dataclass
class Ring:
    rounds: int = 2
    busy: bool = False
    mishap: Mishap = field(default_factory=Mishap)
    after_round: object = None
    size: Size = Size(100, 0.001, 1000)  # noqa: RUF009
    name = "ring"

    def drive(self, run):
        count = run.plan.shards
        run.load(RingShard, [(number, count, self.mishap) for number in range(count)])
        for done in range(self.rounds):
            run.round(Pass(self.busy), dict.fromkeys(range(count), run.plan.threads))
            run.advance(done + 1, self.rounds)
            if self.after_round:
                self.after_round(run)
        tokens, self.calls = zip(*run.collect(read), strict=True)
        self.trace = run.trace
        return list(tokens)


@dataclass
class Driven:
    """A program that is just a function of its run."""

    drive: object
    size: Size = Size(100, 0.001)  # noqa: RUF009
    name = "driven"


def eventually(holds):
    deadline = time.monotonic() + 20
    while not holds() and time.monotonic() < deadline:
        time.sleep(0.05)
    return holds()


def tasks_on(client):
    return client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
