"""`joint`: several results as one vector of estimates."""

from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any

from padjax._analysis.estimands.joining import joined
from padjax._errors import InputError
from padjax._inference.estimates import EstimateVector, side_by_side
from padjax._results.estimates import Combinable, Estimates, term_of
from padjax._text import join, listing, quote


def _named(name: Hashable, result: Any) -> EstimateVector:
    if not isinstance(result, Combinable):
        raise InputError(
            f"joint takes the results of padjax's analyses, but {quote(name)} is a {type(result).__name__}."
        )
    vector = result._headline()
    if not vector.parts:
        raise InputError(f"The result {quote(name)} has no standard error. Set inference to anything but 'none'.")
    return vector.mapped({name if len(vector) == 1 else term_of(name, label): label for label in vector.estimates})


def joint(results: Mapping[Any, Any], *, independent: bool = False) -> Estimates:
    """Set several results side by side, to compare them, test them together or take a function of them.

    Results that share rows, clusters or a survey's design covary, in whatever order their frames had the rows. Rows
    are paired by their index, once their values show that they are the same people.

    >>> from padjax import mean
    >>> data = {"x": [0, 1, 2, 3, 2, 1], "y": [1, 2, 6, 6, None, 4], "z": [2, 4, 12, 12, None, 8]}
    >>> both = joint({name: mean(data, name, ["x"], method="dr", inference="sandwich") for name in "yz"})
    >>> both.transform(lambda e: {"ratio": e["z"] / e["y"]}).table()[["estimate", "se"]].round(6).values.tolist()
    [[2.0, 0.0]]

    Args:
        results: names, each with a result or an `Estimates`. A `Subgroups` is such a mapping. A mean or an effect is
            labelled by its name, and each of several estimates as "name: term".
        independent: take the results as those of different people, without looking at their rows.

    Raises:
        InputError: the rows cannot be paired, or the results differ in their design or level, or have no errors.
    """
    if not isinstance(results, Mapping) or not results:
        raise InputError("joint takes a mapping of names to results, such as {'first': fit, 'second': other}.")
    if not isinstance(independent, bool):
        raise InputError(f"independent must be True or False, not {quote(independent)}.")
    vectors = {name: _named(name, result) for name, result in results.items()}
    if len({vector.level for vector in vectors.values()}) > 1:
        levels = join(f"{vector.level:g} in {quote(name)}" for name, vector in vectors.items())
        raise InputError(f"Results must have the same level to be combined, but it is {levels}.")
    labels = Counter(label for vector in vectors.values() for label in vector.estimates)
    if repeated := [label for label, times in labels.items() if times > 1]:
        raise InputError(f"Two estimates would both be labelled {listing(repeated)}. Choose other names.")
    notes = [note for result in results.values() if isinstance(result, Estimates) for note in result._inherited]
    if independent or len(vectors) == 1:
        return Estimates(side_by_side(list(vectors.values())), notes)
    return Estimates(joined(vectors, notes), notes)
