"""What to build. docs/solver.md has the methods.

`problem.py` prepares an instance, and chooses one of two solvers from its data:

proof.py      for the paper's model. `search.py` orders the work, `anneal.py` finds good sets and
              `exact.py` proves the best, on the kernels of `compiled.py` and `entries.py`
shortlist.py  for trains, limits of capacity or a cash flow, on the evaluators of `evaluators.py`

Both take the allowed sets from `feasible.py`, rank them by `criteria.py`, and size them with
`sizing.py`. `evidence.py` turns the outcome into a `Result`.
"""
