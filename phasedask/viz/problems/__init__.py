"""Each problem's picture and dependence graph, from the `PictureData` that its run has left."""

from phasedask.engine.trace.picture_data import PictureData
from phasedask.viz.problems import graphs, greedy, paths, plane, problem, sequences, tables, trees

_MODULES = problem, graphs, greedy, paths, plane, sequences, tables, trees
_KINDS = {name: kind for module in _MODULES for name, kind in vars(module).items()}


def problem_of(data: PictureData) -> problem.Problem:
    return _KINDS[data.kind](rounds=data.rounds, pivots=data.pivots, **data.fields)
