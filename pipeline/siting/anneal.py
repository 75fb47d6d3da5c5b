"""Simulated annealing over sets of sites, with a final polish."""

import math
from dataclasses import dataclass

import numpy as np

from pipeline.siting.arrays import Floats, Ints, Sites
from pipeline.siting.clock import Deadline
from pipeline.siting.family import Family, joined
from pipeline.siting.goals import Standings
from pipeline.siting.profit import SHARED

FIRST_ACCEPTANCE = 0.5  # P0: the chance that a typical worse move is taken at the start
COOLING = 0.9  # gamma
TEMPERATURES = 30  # at that cooling; a shorter schedule covers the same range faster
FEWEST_TEMPERATURES = 5
PATIENCE = 3  # sigma: temperatures in a row without a move, after which the search is frozen
MOST_RESTARTS = 4
POLISH_WIDTH = 16  # openings that the polish evaluates in full, for each site that it closes


@dataclass(frozen=True)
class Annealer:
    """A search of one contest. Whatever it meets is entered in `standings`."""

    standings: Standings
    family: Family
    deadline: Deadline

    def run(self, start: Sites, steps: int, restarts: int | None, seed: int) -> None:
        """Anneal from `start` and then from random sets, in about `steps` steps in all."""
        self.polish(start)
        per_temperature = self.family.most - len(self.family.required) + 1
        affordable = steps // per_temperature
        if restarts is None:
            if affordable < FEWEST_TEMPERATURES:
                return
            restarts = min(max(affordable // TEMPERATURES, 1), MOST_RESTARTS)
            temperatures = min(affordable, TEMPERATURES)
        else:
            temperatures = TEMPERATURES
        hottest = self._first_temperature(self.standings.best())
        schedule = hottest * COOLING ** np.linspace(0, TEMPERATURES - 1, temperatures)
        for restart in range(restarts if hottest else 0):
            random = np.random.default_rng([seed, restart])
            if restart:
                size = int(random.integers(self.family.fewest, self.family.most + 1))
                start = self.family.first_of(
                    random.permutation(self.family.optional).tolist(), size
                )
            self.polish(self._cool(start, schedule, random))
        self.polish(self.standings.best())

    def polish(self, sites: Sites) -> None:
        """Make the best swap, addition or drop around each site in turn, until none helps."""
        standings = self.standings
        score = standings.score(standings.offer([sites]))[0, 0]
        tried: set[Sites] = set()
        while untried := [base for base in self._bases(sites) if base not in tried]:
            # Sites that have just opened were the best on offer, so older ones go first.
            base = untried[len(tried) % len(untried)]
            tried.add(base)
            openings, hope, guess = self._openings(base)
            promising = standings.score(hope) <= max(score, standings.cutoff[0])
            order = np.argsort(guess[promising], kind="stable")
            width = standings.keep + POLISH_WIDTH * (standings.goal.capacity == SHARED)
            sets = [joined(base, site) for site in openings[promising][order[:width]].tolist()]
            if len(base) >= self.family.fewest:
                sets.append(base)
            scores = standings.score(standings.offer(sets))[:, 0]
            if sets and scores.min() < score:
                sites, score = sets[int(scores.argmin())], scores.min()

    def _cool(self, sites: Sites, schedule: Floats, random: np.random.Generator) -> Sites:
        """Walk through a cooling schedule, and return the best set on the way."""
        loss = float(self.standings.offer([sites])[0, 0])
        best, idle = (loss, sites), 0
        for temperature in schedule.tolist():
            idle += 1
            for _ in range(len(self._bases(sites))):
                bases = self._bases(sites)
                base = bases[random.integers(len(bases))]
                move = self._propose(sites, base, temperature, random)
                # The Metropolis rule, drawn first so that most rejections need no evaluation.
                allowed = temperature * random.exponential()
                if move is None or move[1] > allowed:
                    continue
                new_loss = float(self.standings.offer([move[0]])[0, 0])
                if new_loss - loss <= allowed:
                    sites, loss, idle = move[0], new_loss, 0
                    best = min(best, (loss, sites))
            if idle >= PATIENCE:
                break
        return best[1]

    def _propose(
        self, sites: Sites, base: Sites, temperature: float, random: np.random.Generator
    ) -> tuple[Sites, float] | None:
        """Draw a neighbour that contains `base`, favouring good ones, and guess its added loss."""
        openings, added = self._moves(sites, base)
        if not len(openings):
            return None
        drawn = int((added - temperature * random.gumbel(size=len(added))).argmin())
        site = int(openings[drawn])
        return (base if site < 0 else joined(base, site)), float(added[drawn])

    def _first_temperature(self, sites: Sites) -> float:
        """Return the temperature at which the usual move away from a good set is taken at P0."""
        moves = [self._moves(sites, base)[1] for base in self._bases(sites)]
        losses = [abs(float(added.min())) for added in moves if len(added)]
        return sum(losses) / len(losses) / -math.log(FIRST_ACCEPTANCE) if losses else 0.0

    def _bases(self, sites: Sites) -> list[Sites]:
        """Return what is left of a set when one site closes, and the set itself if it may grow."""
        bases = [
            sites[:position] + sites[position + 1 :]
            for position, site in enumerate(sites)
            if site not in self.family.required
        ]
        return [*bases, sites] if len(sites) < self.family.most else bases

    def _moves(self, sites: Sites, base: Sites) -> tuple[Ints, Floats]:
        """Return the sites that could join `base` (-1 for none), and the likely added loss."""
        openings, _, guess = self._openings(base)
        if len(base) >= self.family.fewest:
            standings, profits = self.standings, self.standings.profits
            # A site that is already open adds nothing, so its row holds the base's own profit.
            profit = profits.with_one_more(base, self.deadline)[base[0]] - self._idle_cost(base)
            openings, guess = np.append(openings, -1), np.append(guess, standings.goal.loss(profit))
        stay = openings == (sum(sites) - sum(base) if sites != base else -1)
        return openings[~stay], guess[~stay] - guess[stay]

    def _openings(self, base: Sites) -> tuple[Ints, Floats, Floats]:
        """Return the sites that can join `base`, each with a floor on the loss and a guess of it.

        Under P2 both are exact. Under regret they differ in the cost of idle capacity, which
        the floor leaves out and the guess takes from each site's lifts when it opens by itself.
        """
        self.deadline.check()
        standings, profits = self.standings, self.standings.profits
        closed = np.zeros(profits.candidates, np.bool_)
        closed[self.family.optional] = True
        closed[list(base)] = False
        openings = self.family.affordable(base, np.flatnonzero(closed))
        standings.evaluations += len(openings)
        profit = profits.with_one_more(base, self.deadline)[openings]
        hope = standings.goal.loss(profit)[:, 0]
        if standings.goal.capacity != SHARED:
            return openings, hope, hope
        profit -= profits.idle_cost[openings] + self._idle_cost(base)
        return openings, hope, standings.goal.loss(profit)[:, 0]

    def _idle_cost(self, sites: Sites) -> Floats | float:
        if self.standings.goal.capacity != SHARED:
            return 0.0
        total: Floats = self.standings.profits.idle_cost[list(sites)].sum(axis=0)
        return total
