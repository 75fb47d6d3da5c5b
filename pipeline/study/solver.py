"""[solver]: which plans are allowed, and how to search them. Also the keywords of `solve`."""

import math
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, model_validator

from pipeline.errors import InputError, nearest
from pipeline.study.choice import ChoiceModel
from pipeline.study.fields import Amount, Count, Flag, Section, Share, Whole, explain
from pipeline.study.finance import DEFAULT_DOLLARS, Emissions, Finance

Criterion = Literal["minimax-regret", "expected-regret", "cvar-regret", "profit"]
KEYWORDS = {"max_drayage_miles": "max_drayage"}
"""The settings whose keyword and flag differ from their key in the study file."""


def _names(value: Any) -> tuple[str, ...]:
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return () if value is None else tuple(dict.fromkeys(map(str, value if several else [value])))


Names = Annotated[tuple[str, ...], BeforeValidator(_names)]
# A run's settings are stored as JSON, which has no infinity.
Seconds = Annotated[Amount, BeforeValidator(lambda v: 1e9 if v in (math.inf, "inf") else v)]


class Solver(Section):
    q: Annotated[Count | None, Flag("N", "Open exactly this many sites.")] = None
    """Default: 1."""
    max_q: Annotated[Count | None, Flag("N", "Open up to this many sites.")] = None
    criterion: Annotated[Criterion, Flag(None, "What to optimise.")] = "minimax-regret"
    """The others are `expected-regret`, `cvar-regret` and, for one scenario, `profit`."""
    cvar_level: Annotated[
        Share,
        Field(lt=1),
        Flag("P", "cvar-regret averages the worst outcomes beyond this probability."),
    ] = 0.9
    scenarios: Annotated[Names, Flag("NAME", "Keep this scenario. Repeatable.", "scenario")] = ()
    """Give a list; its probabilities are rescaled. Default: all."""
    must_open: Annotated[Names, Flag("SITE", "Open this site. Repeatable.")] = ()
    """Give a list; each counts towards `q`."""
    must_not_open: Annotated[Names, Flag("SITE", "Rule this site out. Repeatable.")] = ()
    budget: Annotated[
        Amount | None, Flag("DOLLARS", "The most that the sites' yearly fixed costs may total.")
    ] = None
    """With `[finance]`, that includes the annuity on fixed construction. Default: no limit."""
    sizing: Annotated[
        Literal["peak", "best"],
        Flag(None, "Build for the peak scenario, or the size that pays best."),
    ] = "peak"
    """`best` loses the freight above capacity."""
    may_build_nothing: Annotated[bool, Flag(None, "Allow the plan that opens no site.")] = False
    """`must_open` overrules it."""
    method: Annotated[
        Literal["auto", "anneal", "exact"],
        Flag(None, "anneal searches, exact proves, and auto does both."),
    ] = "auto"
    time_limit: Annotated[Seconds, Flag("S", "Seconds allowed for the search.")] = 60.0
    """Preparation, compiling and enumeration are not cut short."""
    seed: Annotated[Whole, Flag("N", "The annealer's seed.")] = 0
    restarts: Annotated[Count | None, Flag("N", "How many times to anneal.")] = None
    """Default: automatic."""
    runners_up: Annotated[Whole, Flag("N", "How many next-best sets to give.")] = 5

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.q and self.max_q:
            raise ValueError("give q or max_q, not both")
        if both := sorted(set(self.must_open) & set(self.must_not_open)):
            raise ValueError(f"{both[0]!r} is in both must_open and must_not_open. Remove one")
        return self


class Options(ChoiceModel, Solver):
    """[model], [solver], [finance] and [emissions], made from keywords. None leaves one unset."""

    finance: Finance | None = None
    emissions: Emissions = Emissions()

    @property
    def counts_network(self) -> bool:
        """Whether the company's money includes the change at its existing terminals."""
        return self.objective != "terminal"

    @property
    def choice_model(self) -> ChoiceModel:
        """The part that says how shippers choose."""
        return ChoiceModel(**{key: getattr(self, key) for key in ChoiceModel.model_fields})

    @property
    def going_lift_charge(self) -> float:
        """The charge for a lift that today's prices include. Any more at a new site is extra."""
        usual = float(Finance.model_fields["lift_revenue"].default)
        usual *= self.finance.in_dollars_of(DEFAULT_DOLLARS) if self.finance else 1.0
        return max(self.cost.lift_charge, usual) if self.cost else math.inf

    def __init__(self, **keywords: Any) -> None:
        keys = {KEYWORDS.get(key, key): key for key in Options.model_fields}
        for word in keywords.keys() - keys.keys() - KEYWORDS.keys():
            raise InputError(f"solve has no option {word!r}. {nearest(word, keys)}")
        try:
            super().__init__(**{keys.get(k, k): v for k, v in _given(keywords).items()})
        except ValidationError as error:
            raise InputError(explain(Options, error)) from None

    def changed(self, **keywords: Any) -> "Options":
        """Return these options with some changed. Setting q or max_q replaces the other."""
        sizes = {"q": None, "max_q": None} if keywords.get("q") or keywords.get("max_q") else {}
        return Options(**{KEYWORDS.get(k, k): v for k, v in self} | sizes | keywords)


def _given(values: dict[str, Any]) -> dict[str, Any]:
    pairs = ((key, value) for key, value in values.items() if value is not None)
    return {key: _given(value) if isinstance(value, dict) else value for key, value in pairs}
