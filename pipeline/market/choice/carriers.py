"""Which railroads run trains at each terminal, and which of them is the company."""

import logging
from collections.abc import Sequence

import numpy as np

from pipeline.arrays import Flags, Floats, Ints
from pipeline.errors import InputError, first_few
from pipeline.market.instance.terminals import TerminalArrays
from pipeline.study.railroads import line_haul, parent_of
from pipeline.study.solver import Options

logger = logging.getLogger(__name__)

Marks = frozenset[str]
_UNNAMED = frozenset({"the company"})


class Carriers:
    """The railroads of some terminals.

    An own terminal or a candidate that names none is the company's. A competitor that names none
    is never interline: a box can reach it from any railroad without a change.
    """

    ours: Flags
    """[terminal] Whether it is the company's: an own terminal or a candidate."""
    company: Marks
    """The railroad that the study is for: that which all its own terminals have in common."""
    matters: bool
    """Whether any setting tells a move on one railroad from one that changes railroad."""

    def __init__(self, terminals: TerminalArrays, model: Options) -> None:
        listed, count = terminals.railroads, terminals.candidates
        self._own, self.ours = terminals.own, terminals.own | (np.arange(len(listed)) < count)
        own = [marks for marks, own in zip(listed, terminals.own, strict=True) if own]
        pairs = zip(listed, self.ours, strict=True)
        self._marks = [marks or (_common(own) if ours else marks) for marks, ours in pairs]

        # Terminals that the company shares name other railroads too, which are not the company.
        parents = [frozenset(map(parent_of, marks)) for marks in listed]
        company = _common([marks for marks, own in zip(parents, self._own, strict=True) if own])
        planned = frozenset().union(
            *(parents[k] for k in range(count) if terminals.names[k] not in model.must_not_open)
        )
        self.company = line_haul(company & planned if len(company & planned) == 1 else company)
        self.running = [
            line_haul(marks, self.company) or ((self.company or _UNNAMED) if ours else marks)
            for marks, ours in zip(parents, self.ours, strict=True)
        ]
        """The railroads that run trains at each terminal, without short lines and subsidiaries."""

        self.matters = bool(_interline_setting(model))
        if self.matters and not any(listed):
            raise InputError(_interline_setting(model))
        self._names = terminals.names

    def warn_of_unnamed(self) -> None:
        """Name the terminals that escape the interline rule for want of a railroad."""
        unknown = [name for name, on in zip(self._names, self._marks, strict=True) if not on]
        if self.matters and unknown:
            logger.warning(
                "No railroad is given for %s, so the interline rule does not apply there.",
                first_few(unknown),
            )

    def interline(self, terminals: Ints) -> Flags:
        """Flag the pairs of some terminals that have no railroad in common."""
        if not self.matters:
            return np.zeros((len(terminals),) * 2, np.bool_)
        serves = _serving([self._marks[k] for k in terminals])[0]
        serves[~serves.any(axis=1)] = 1.0
        return np.asarray(serves @ serves.T == 0)

    def company_share(self, terminals: Ints) -> Floats:
        """Return the part of a terminal's boxes, to or from each other, on the company's trains.

        The railroads that serve both ends share a leg evenly. It is 1 unless the terminal is an
        own one that the company shares.
        """
        part, running = np.ones((len(terminals),) * 2), [self.running[k] for k in terminals]
        shared = [bool(marks & self.company and marks - self.company) for marks in running]
        if len(rows := np.flatnonzero(self._own[terminals] & np.array(shared, np.bool_))):
            serves, every = _serving(running)
            ours = serves[rows] * [mark in self.company for mark in every]
            direct, by_us = serves[rows] @ serves.T, ours @ serves.T
            usual = (ours.sum(axis=1) / serves[rows].sum(axis=1))[:, None]
            part[rows] = np.where(direct > 0, by_us / direct.clip(1), usual)
        return part

    def earns(self, terminal: int, railroad: str) -> bool:
        """Say whether a railroad's boxes at a terminal are the company's."""
        shared = self.running[terminal] & self.company
        return bool(self.ours[terminal] and (railroad in shared or not shared))


def _common(lists: Sequence[Marks]) -> Marks:
    """Return the marks that every list has, or if there are none, those that any has."""
    if not (lists := [marks for marks in lists if marks]):
        return frozenset()
    return frozenset.intersection(*lists) or frozenset.union(*lists)


def _serving(lists: Sequence[Marks]) -> tuple[Floats, list[str]]:
    """Return a table [list, mark] of 1 where the list has the mark, and the marks in order."""
    every = sorted(frozenset().union(*lists)) or [""]
    table = np.array([[mark in marks for mark in every] for marks in lists], float)
    return table.reshape(len(lists), len(every)), every


def _interline_setting(model: Options) -> str:
    """Return what to say if no railroad is named, or nothing if no setting needs them."""
    setting, fix = f"interline is {model.interline!r}", "set interline to 'allowed'"
    if model.interline == "allowed":
        if not (model.gateway_share or (model.cost and model.cost.interline_charge)):
            return ""
        key = "gateway_share" if model.gateway_share else "cost.interline_charge"
        setting, fix = f"{key} is set", "set it to 0"
    return (
        f"{setting}, but no terminal names its railroad. "
        f"Fill in the railroad column of terminals, or {fix}."
    )
