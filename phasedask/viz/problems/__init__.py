"""Each problem's picture and dependence graph, from the `PictureData` that its run has left."""

from phasedask.picture_data import PictureData
from phasedask.viz.problems import graphs, plane, problem, sequences, trees

_KINDS = vars(problem) | vars(graphs) | vars(plane) | vars(sequences) | vars(trees)


def problem_of(data: PictureData) -> problem.Problem:
    return _KINDS[data.kind](rounds=data.rounds, pivots=data.pivots, **data.fields)
