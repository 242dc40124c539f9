"""A user's function of row weights, as the `Function` that inference takes."""

import dataclasses
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from padjax._engine import warm_start
from padjax._engine.arrays import Array, float64, is_eager, is_single
from padjax._engine.legs import Widen
from padjax._engine.roots import Stage
from padjax._engine.types import static
from padjax._errors import InputError
from padjax._inference import narrowing
from padjax._inference.code import Code
from padjax._inference.numpy_inputs import keep_precisions_apart
from padjax._inference.programs import Program
from padjax._inference.reading import calls_lapack
from padjax._inference.tracing import tracing
from padjax._text import listing


def _labelled(value: Any, label: Hashable = None) -> Iterator[tuple[Hashable, Array]]:
    """Each array in what the function returned, in the order in which it was written."""
    if isinstance(value, Mapping) or hasattr(value, "_asdict"):
        for key, part in (value if isinstance(value, Mapping) else value._asdict()).items():
            yield from _labelled(part, key if label is None else f"{label}: {key}")
        return
    try:
        array = jnp.asarray(value)
    except (TypeError, ValueError):
        array = None
    if array is None or value is None or jnp.iscomplexobj(array):
        raise InputError(
            "The function must return a real number, an array, or a mapping of labels to those, and not this "
            f"{type(value).__name__}."
        )
    yield label, array.astype(float)


def _labels(label: Hashable, shape: tuple[int, ...]) -> list[Hashable]:
    if not shape:
        return ["estimate" if label is None else label]
    if label is None and len(shape) == 1:
        return list(range(*shape))
    return [f"{'' if label is None else label}{list(place)}" for place in np.ndindex(shape)]


class Traced(Code):
    """A function of row weights. Its text shows an address, so the disk cache passes over its programs."""

    def __init__(self, function: Callable[[Array], Any], rows: int) -> None:
        self.function, self.rows, self.labels = function, rows, list[Hashable]()

        def flat(weights: Array) -> Array:
            parts = list(_labelled(function(weights)))
            self.labels += [one for label, array in parts for one in _labels(label, array.shape)]
            if not self.labels:
                raise InputError("The function returned no estimates.")
            return jnp.concatenate([array.ravel() for _, array in parts])

        keep_precisions_apart()
        with float64(), tracing(function, "function", f"one weight for each of the data's {rows:,} rows"):
            whole = jax.make_jaxpr(flat)(jax.ShapeDtypeStruct((rows,), float))
        super().__init__(whole.jaxpr)
        self.constants = whole.consts
        if repeated := [label for label, times in Counter(self.labels).items() if times > 1]:
            raise InputError(f"The function gives two estimates the label {listing(repeated)}. Choose other names.")

    def release(self) -> None:
        """Compiled programs remember this, and should not keep the user's data alive through it."""
        del self.function, self.constants

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        """A Dask worker traces it again."""
        return Traced, (self.function, self.rows)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class UserFunction:
    """Its input is the weights of the rows in use. The table's other rows get 0.

    Attributes:
        places: of those rows in the table.
        shares: turn the weights into the mean of their units' multipliers, by which they are divided. So a total's
            variance is that of a sample of fixed size. A survey's design sees to that itself, and has none.
        roots: where its solves start, or NaN for the user's own start.
    """

    constants: list[Array]
    places: Array
    shares: Array
    roots: list[Array]
    traced: Traced = static()
    is_batched: bool = static(default=False)

    # Its matrices are unknown. It mostly makes passes over the rows, which are quickest while a batch stays in cache.
    width: ClassVar[int] = 32
    least_batch: ClassVar[int] = 4
    replicate_stage: ClassVar[Stage] = "warm"

    @classmethod
    def of(cls, traced: Traced, places: np.ndarray, shares: np.ndarray | None) -> Self:
        function = cls(list(traced.constants), places, shares, [], traced)
        with float64():
            roots = jax.eval_shape(function.run, np.ones(len(places)))[1]
        return dataclasses.replace(function, roots=roots).at_stage("cold")

    @property
    def why_double(self) -> str | None:
        return narrowing.why_double(self.traced.jaxpr)

    def at_stage(self, stage: Stage) -> Self:
        if stage != "cold":
            return self
        return dataclasses.replace(self, roots=[np.full(root.shape, np.nan) for root in self.roots])

    def padded(self, rows: Sequence[int], widen: Widen) -> Self:
        return self

    def batched(self) -> Self:
        return dataclasses.replace(self, is_batched=True)

    def run(self, weights: Array) -> tuple[Array, list[Array]]:
        """The estimates and the roots."""
        weights = weights[: len(self.places)]
        if self.shares is not None:
            weights = weights / (self.shares @ weights)
        if len(self.places) < self.traced.rows:
            weights = jnp.zeros(self.traced.rows).at[self.places].set(weights)
        if is_single(weights):
            return narrowing.run_single(self.traced.jaxpr, [*self.constants, weights], self.roots)[0], []
        (estimates,), roots = warm_start.run(self.traced.jaxpr, [*self.constants, weights], self.roots)
        return estimates, roots

    def solved(self, weights: np.ndarray) -> tuple[np.ndarray, Self]:
        """The estimates, and the same function starting from the roots for these weights."""
        with float64():
            estimates, roots = jax.device_get(_run(self, weights))
        return estimates, dataclasses.replace(self, roots=roots)

    def __call__(self, *inputs: Array) -> Array:
        if is_eager():
            return self.solved(*inputs)[0]
        if self.is_batched and calls_lapack(self.traced.jaxpr):
            return jax.custom_batching.sequential_vmap(lambda own, weights: own.run(weights)[0])(self, *inputs)
        return self.run(*inputs)[0]


_run = Program(UserFunction.run, once=True)
