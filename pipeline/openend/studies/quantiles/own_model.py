"""A user's function as the model of a quantile study."""

import dataclasses
from typing import Any

import numpy as np

from openend.errors import InputError
from openend.method.models import Generator
from openend.method.samples import as_observations


@dataclasses.dataclass(frozen=True)
class OwnModel:
    """A function(rng, n) whose samples are used as they are. One from a store has only a digest."""

    label: str
    function: Generator | None
    digest: str | None = None

    sigma = 1.0

    def __str__(self) -> str:
        return self.label

    def spec(self) -> dict[str, Any]:
        """Return all that a store keeps of the model."""
        return {"label": self.label, "digest": self.digest}

    def __call__(self, rng: np.random.Generator, n: int) -> np.ndarray:
        assert self.function is not None
        subject = f"the model {self.label!r}"
        try:
            output = self.function(rng, n)
        except (Exception, SystemExit) as error:
            remedy = f"it said: {error}. It is called as model(rng, n), and returns n numbers"
            raise InputError(f"{subject} raised {type(error).__name__}", remedy) from error
        x = as_observations(output, f"a sample of {subject}")
        if x.size != n:
            raise InputError(f"{subject} returned {x.size:,} values", f"it must return n = {n:,}")
        return x
