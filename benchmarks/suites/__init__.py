"""Each suite prints its tables, and returns the rows that missed a target."""
