"""How a posterior is drawn."""

from typing import Annotated, Literal

from pydantic import Field

from bayesmort.settings import Settings

Method = Literal["nuts", "laplace", "pymc"]


class Sampler(Settings):
    """The options of `Model.fit` that bear on the draws."""

    method: Method
    draws: Annotated[int, Field(ge=4, le=100_000)]
    tune: Annotated[int, Field(ge=10, le=100_000)]
    chains: Annotated[int, Field(ge=1, le=100)]
    target_accept: Annotated[float, Field(gt=0, lt=1)]
    seed: int
