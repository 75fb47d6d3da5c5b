"""The model's input.

`tables.py` has `Instance`, a set of checked tables, and `reading.py` reads one from files.
`network.py` numbers its terminals, places and lanes as arrays, with `terminals.py` for the first,
`restrictions.py` for ports, commitments and services, and `shuttles.py` for trains to one port.
`columns.py` words the errors.
"""

from pipeline.market.instance.tables import Instance

__all__ = ["Instance"]
