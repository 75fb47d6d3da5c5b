"""What a running stage is given: only the settings and files that it declared."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import FunctionType, MethodType
from typing import Any, TypeVar

from pipeline.errors import UndeclaredError
from pipeline.ledger import Account
from pipeline.memo import Memo
from pipeline.study.fields import Section
from pipeline.study.settings import Input, Study

T = TypeVar("T")
R = TypeVar("R")

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


class DeclaredStudy:
    """Stands in for a study, and refuses any setting or outside file that is not declared."""

    def __init__(
        self, section: Any, settings: Collection[str], files: Collection[str], prefix: str = ""
    ) -> None:
        self.__section, self.__settings, self.__files = section, settings, files
        self.__prefix = prefix

    def __getattr__(self, name: str) -> Any:
        key, section = self.__prefix + name, self.__section
        if key == "path":
            return Path(section.path.name)  # enough for a message, and leads to no file
        if key in self.__settings:
            return getattr(section, name)
        if any(declared.startswith(f"{key}.") for declared in self.__settings):
            inner = getattr(section, name)
            return inner and DeclaredStudy(inner, self.__settings, (), f"{key}.")
        method = getattr(type(section), name, None)
        if isinstance(method, FunctionType) and not hasattr(Section, name):
            return MethodType(method, self)  # It then sees only what the stage may see.
        raise UndeclaredError(f"the setting {key}")

    def inputs(self, key: str) -> list[Input]:
        if key not in self.__files:
            raise UndeclaredError(f"the files of {key}")
        return list(self.__section.inputs(key))


@dataclass(frozen=True)
class Job:
    """One run of one stage.

    The stage writes into `folder`, which is published only if the stage returns. `scratch` is
    on the same disk and is removed afterwards.
    """

    study: Study
    folder: Path
    scratch: Path
    inputs: Mapping[str, Path] = field(default_factory=dict)
    cluster: Mapper | None = None
    account: Account = field(default_factory=Account)
    memo: Memo = field(default_factory=Memo)

    def stored(self, name: str) -> Path:
        """Return an earlier stage's file, such as `select/flows.parquet`."""
        if name not in self.inputs:
            raise UndeclaredError(f"the stored file {name}")
        return self.inputs[name]

    def stored_by(self, stage: str) -> dict[str, Path]:
        """Return the files of a stage that is declared whole, by their names in its folder."""
        names = [name for name in self.inputs if name.startswith(f"{stage}/")] or [f"{stage}/"]
        return {name.partition("/")[2]: self.stored(name) for name in names}

    def map(self, function: Callable[[T], R], items: Sequence[T]) -> Iterable[R]:
        """Apply a module-level function to small items, in order, on the cluster if any."""
        return self.cluster(function, items) if self.cluster else map(function, items)
