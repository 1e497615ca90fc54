"""Turn heights that were surveyed at scattered points into a regular grid.

    python examples/grid_heights.py [SURVEY.csv]

The table has the columns x, y and height. Without one, a plot at map coordinates is made up. Each
cell gets the height of the plane through the three points around it, or NaN outside the survey.
"""

import sys

import numpy as np
import pandas as pd

import phasedask as ph


def made_up_survey(count=50_000):
    x, y = np.random.default_rng(0).uniform(0, 100, (2, count))
    height = 400 + 12 * np.exp(-((x - 60) ** 2 + (y - 30) ** 2) / 500)
    return pd.DataFrame({"x": x + 500_000, "y": y + 5_200_000, "height": height})


def gridded(survey, cells=200, runner=None):
    mesh = ph.delaunay(survey[["x", "y"]], runner=runner)
    xs, ys = (np.linspace(survey[axis].min(), survey[axis].max(), cells) for axis in "xy")
    return pd.DataFrame(mesh.interpolate(survey["height"], tuple(np.meshgrid(xs, ys))), ys, xs)


if __name__ == "__main__":
    survey = pd.read_csv(sys.argv[1]) if len(sys.argv) > 1 else made_up_survey()
    heights = gridded(survey).stack().dropna()
    y, x = heights.idxmax()
    print(f"{len(heights):,} cells lie within the survey of {len(survey):,} points.")
    print(f"The top is {heights.max():.1f} high, at x = {x:,.0f} and y = {y:,.0f}.")
