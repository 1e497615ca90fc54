"""What a round does, in plain words. A trace names it by a class or a function."""

import re

from phasedask.viz.wording import brief

COMPILING = "compiling or loading kernels"

# Any other name is just split into its words, as those of users' steps are.
_WORDS = {
    "load": "load the input",
    "collect": "read results",
    # The shared stages
    "CheckOrder": "see if it is sorted",
    "KeepOrder": "keep the order",
    "CountRows": "count for the sort",
    "Scatter": "move into buckets",
    "SortBuckets": "sort the buckets",
    "Deliver": "send results home",
    "Questions": "ask other shards",
    "Answer": "answer other shards",
    "Gather": "move to one shard",
    "HandBack": "hand results back",
    "NameGhosts": "list remote neighbours",
    "GhostValues": "share their values",
    "GhostRows": "share their edges",
    "Fetch": "fetch from other shards",
    "MakeKeys": "make the sort's keys",
    "FarChildren": "find remote children",
    "Mark": "mark links to contract",
    "Start": "start the walks",
    "BeginTour": "begin the tree's tour",
    "InsertChildren": "add children to it",
    "Phases": "run the phases",
    "WakeUp": "wake what is ready",
    "SweepTiles": "fill the tiles",
    "FillPhases": "fill the cells by phases",
    "FillCells": "fill the cells in order",
    "SurveyRanks": "look at the ranks",
    # Graphs
    "Relax": "relax edges",
    "KeepTightArcs": "find edges on routes",
    "ChooseParents": "choose predecessors",
    "SearchOrigins": "search from each origin",
    "FindTurns": "find the order",
    "Reduce": "send the open vertices",
    "Decide": "decide vertices",
    "Finish": "finish the values",
    "Extract": "list the free edges",
    "Take": "match edges",
    "PlantTrees": "note who waits",
    "Replay": "call the function",
    "SendArcs": "send edges to shards",
    "SendPositions": "number the labels",
    # Sequences and points
    "SettleBand": "rank the values",
    "SplitBlocks": "cut into tiles",
    "Sweep": "score the moles",
    "LookUp": "look up earlier moles",
    "FindPrefixes": "find what fits before",
    "Improve": "fill the table",
    "Weigh": "check the frequencies",
    "Supply": "send the lightest",
    "Pair": "pair the lightest",
    "CountTies": "count equal frequencies",
    "AssignLengths": "give out code lengths",
    "Draw": "draw the swaps",
    "Swap": "swap the items",
    "FindHeirs": "link the swaps",
    "FarSwaps": "find remote swaps",
    "Measure": "measure the values",
    "SendTree": "send finished moles",
    "Survey": "check the numbering",
    "SweepDown": "find depths",
    "SweepUp": "sum the subtrees",
    "SendBorder": "join the borders",
    "ReplaceFacets": "insert points",
    "Outline": "find the corners",
}


def in_words(name: str, is_users_task: bool = False) -> str:
    if is_users_task:  # its function's name, or the one in its key
        return brief(name, 40)
    spaced = re.sub(r"(?<=[a-z\d])[A-Z](?![A-Z])", lambda found: f" {found[0].lower()}", name[:80])
    if re.match(r"[A-Z][a-z]", spaced):
        spaced = spaced[0].lower() + spaced[1:]
    return _WORDS.get(name) or brief(spaced, 40)
