"""Choose which terminals to open, and how large. It knows no geography and reads no files."""

from pipeline.siting import generators
from pipeline.siting.instance import Instance
from pipeline.siting.model import Model, solve
from pipeline.siting.options import Cost, Options
from pipeline.siting.plan import Plan
from pipeline.siting.result import Result, ScenarioBest

__all__ = [
    "Cost",
    "Instance",
    "Model",
    "Options",
    "Plan",
    "Result",
    "ScenarioBest",
    "generators",
    "solve",
]
