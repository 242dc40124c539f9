"""Reverse-mode derivatives in NumPy, for a function whose derivative takes JAX far longer to compile than to run.

Inside `eagerly()` the engine's `xp` is NumPy, which hands each operation on a `Taped` array to this module. One that
has no rule here raises, so no derivative is ever silently 0. The autograd package does the same, but its tape is
shared between threads, and it needs its own copy of NumPy's namespace.
"""

import contextvars
import functools
import heapq
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from padjax._engine.tape_rules import BY_ARGUMENT, ELEMENTWISE, HAS_NO_SLOPE, REARRANGING, REWRITTEN, summed_to

Pull = Callable[[np.ndarray], Any]
"""From a result's cotangent to one operand's, or to None if that is 0."""

_FEW_ROWS = 4000

_recording = contextvars.ContextVar("recording", default=False)
_counter = itertools.count()


class _Step:
    """How an array was made. It keeps only those arrays that its derivative needs."""

    __slots__ = ("again", "number", "operands")  # each operand has its step, its pull and its shape

    def __init__(
        self, operands: Sequence[tuple["_Step", Pull, Any]] = (), again: Callable[[], Any] | None = None
    ) -> None:
        self.number, self.operands, self.again = next(_counter), operands, again


class Taped(NDArrayOperatorsMixin):
    """A float array that remembers how it was made. Like JAX's, it never changes in place."""

    __slots__ = ("ndim", "shape", "size", "step", "value")
    dtype = np.dtype(float)

    def __init__(self, value: Any, step: _Step) -> None:
        self.value, self.step, self.shape, self.ndim, self.size = value, step, value.shape, value.ndim, value.size

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        raise TypeError("A taped array would lose its derivative here.")

    def __len__(self) -> int:
        return len(self.value)

    def __iter__(self) -> Iterator["Taped"]:
        return (self[at] for at in range(len(self)))

    def __getitem__(self, index: Any) -> "Taped":
        parts, shape = index if isinstance(index, tuple) else (index,), self.shape
        may_repeat = any(isinstance(part, np.ndarray | list) for part in parts)

        def pull(cotangent: np.ndarray) -> np.ndarray:
            whole = np.zeros(shape)
            if may_repeat:
                np.add.at(whole, index, cotangent)
            else:
                whole[index] = cotangent
            return whole

        return made(self.value[index], [(self, pull)])

    def reshape(self, *shape: Any) -> "Taped":
        before = self.shape
        return made(self.value.reshape(*shape), [(self, lambda cotangent: cotangent.reshape(before))])

    def ravel(self) -> "Taped":
        return self.reshape(-1)

    @property
    def T(self) -> "Taped":
        return made(self.value.T, [(self, np.transpose)])

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, out: Any = None) -> Any:
        if method != "__call__":
            return NotImplemented
        values = [one.value if type(one) is Taped else one for one in operands]
        result = ufunc(*values)
        if result.dtype == bool:
            return result
        rules = zip(operands, ELEMENTWISE[ufunc.__name__], strict=True)
        pulls = [(one, rule(result, *values)) for one, rule in rules if type(one) is Taped]
        return made(result, pulls)

    def __array_function__(self, function: Any, _: Any, arguments: Sequence[Any], options: dict[str, Any]) -> Any:
        if function in REWRITTEN:
            return REWRITTEN[function](*arguments, **options)
        values = _deep(untaped, arguments)
        result = function(*values, **options)
        if function in HAS_NO_SLOPE:
            return result
        if function in REARRANGING:
            return made(result, _rearranged(functools.partial(function, **options), arguments))
        operands = arguments[0] if isinstance(arguments[0], list | tuple) else arguments
        return made(result, list(zip(operands, BY_ARGUMENT[function](*values, **options), strict=False)))


def untaped(array: Any) -> Any:
    return array.value if type(array) is Taped else array


def is_recording() -> bool:
    return _recording.get()


def made(value: Any, pulls: Sequence[tuple[Any, Pull]]) -> Any:
    """A result with its operands. A pull's answer is summed over any axes along which its operand was broadcast."""
    operands = [(one.step, pull, one.shape) for one, pull in pulls if type(one) is Taped]
    return Taped(value, _Step(operands)) if operands else value


def _deep(change: Callable[[Any], Any], nest: Any) -> Any:
    return [_deep(change, part) for part in nest] if isinstance(nest, list | tuple) else change(nest)


def _rearranged(function: Callable[..., np.ndarray], arguments: Sequence[Any]) -> list[tuple[Taped, Pull]]:
    """For a function that only moves entries about: where an operand's go is seen by moving their numbers."""

    def pull(operand: Taped, cotangent: np.ndarray) -> np.ndarray:
        def moved(own: np.ndarray) -> np.ndarray:
            return function(*_deep(lambda one: own if one is operand else untaped(one), arguments))

        numbers = np.arange(1.0, operand.size + 1).reshape(operand.shape)
        places = np.nan_to_num(moved(numbers) - moved(0 * numbers)).astype(int)
        return np.bincount(places.ravel(), cotangent.ravel(), operand.size + 1)[1:].reshape(operand.shape)

    operands = {id(one): one for one in jax.tree.leaves(arguments) if type(one) is Taped}
    return [(one, functools.partial(pull, one)) for one in operands.values()]


def recomputed(compute: Callable[[], Any], rows: int) -> Any:
    """The array `compute()`. With many rows a derivative computes it again, and so keeps none of its temporaries."""
    array = compute()
    return Taped(array.value, _Step(again=compute)) if type(array) is Taped and rows > _FEW_ROWS else array


def _pull_back(result: Taped, cotangent: np.ndarray, inputs: Sequence[Taped]) -> list[np.ndarray]:
    """Later steps go first, so each has its whole cotangent when its turn comes."""
    cotangents, queue = dict[int, np.ndarray](), list[tuple[int, _Step]]()

    def add(step: _Step, more: np.ndarray | None) -> None:
        if more is None:
            return
        if step.number in cotangents:
            more = cotangents[step.number] + more
        elif step.operands or step.again:
            heapq.heappush(queue, (-step.number, step))
        cotangents[step.number] = more

    add(result.step, cotangent)
    while queue:
        step = heapq.heappop(queue)[1]
        own = cotangents.pop(step.number)
        if step.again:
            add(step.again().step, own)
        for operand, pull, shape in step.operands:
            pulled = pull(own)
            add(operand, pulled if pulled is None or pulled.shape == shape else summed_to(pulled, shape))
    return [cotangents.get(one.step.number, np.zeros(one.shape)) for one in inputs]


def jacobians(function: Callable[..., Any], inputs: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Inside `eagerly()`: a vector's derivatives in each input, each of shape (outputs, entries)."""
    taped, token = [Taped(np.asarray(values, float), _Step()) for values in inputs], _recording.set(True)
    try:
        result = function(*taped)
        rows = [_pull_back(result, unit, taped) for unit in np.eye(len(result))]
    finally:
        _recording.reset(token)
    return [np.array(derivatives) for derivatives in zip(*rows, strict=True)]
