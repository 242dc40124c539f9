"""A study's finished replications, kept in a folder of JSON files so that an interrupted study can resume.

`settings.json` holds the format's version and all that decides the results. Each `chunk-N.json` holds some
replications' numbers, the first being N, and one row per replication for each field of `Answers`, with null for NaN.
Earlier versions have the same layout. In version 1 `auto` is today's `gated`, and in version 2 it has no check.
Settings with no `precision` are in double.
"""

import json
import os
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from padjax import _methods
from padjax._engine.arrays import float64
from padjax._engine.families import mean_and_slope
from padjax._errors import InputError
from padjax._output import write_whole
from padjax._simulation.recipe import Answers, Recipe, draw_samples, replication_keys
from padjax._text import join, printable

FORMAT, FORMAT_VERSION = "padjax.checkpoint", 3
_MEANT_IN_VERSION_1 = {"auto": "gated"}


def _fingerprint(recipe: Recipe) -> list[float]:
    """Summaries of a few data sets and of the family, which tell one user's function from another of the same name."""

    def summarise(number: jax.Array) -> jax.Array:
        arrays = jax.tree.leaves(draw_samples(recipe, replication_keys(0, number)[0]))
        fitted = mean_and_slope(recipe.analysis.settings.family, jnp.array([0.3, 1.7]))[0]
        arrays += [fitted, jax.vmap(recipe.analysis.settings.family.variance)(fitted)]
        return jnp.stack([jnp.nansum(jnp.arcsinh(a.ravel()) * (2 + jnp.sin(jnp.arange(a.size)))) for a in arrays])

    with float64():
        return np.nan_to_num(np.asarray(jax.jit(lambda: jax.lax.map(summarise, jnp.arange(4)).sum(axis=0))())).tolist()


def _describe(recipe: Recipe, replications: int, seed: int) -> dict[str, Any]:
    design, settings = recipe.design, recipe.analysis.settings
    return {
        "design": design.name,
        "truth": design.truth,
        "family": design.family if isinstance(design.family, str) else "custom",
        "n": recipe.n,
        "replications": replications,
        "seed": seed,
        "methods": list(recipe.names),
        "propensity": settings.propensity,
        "variance": settings.variance,
        **{
            name: getattr(recipe.analysis, name)
            for name in ("inference", "replicates", "resample", "interval", "level", "precision")
        },
        "fingerprint": _fingerprint(recipe),
    }


def _differences(stored: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    found = []
    for name, value in wanted.items():
        before: Any = stored.get(name)
        if name in ("truth", "fingerprint"):  # these may differ in their last digits between machines
            same = np.shape(before) == np.shape(value) and np.allclose(before, value, rtol=1e-9, atol=1e-12)
        else:
            same = before == value
        if not same and name != "fingerprint":
            found.append(f"{name} was {printable(before)} and is now {printable(value)}")
        elif not same and not found:
            found.append("the design draws other data")
    return found


class Checkpoint:
    """Its `recipe` is the one that began the study."""

    def __init__(self, path: str | os.PathLike[str], recipe: Recipe, replications: int, seed: int) -> None:
        self._folder, self._shown = Path(path), printable(path)
        self.recipe, self._replications, self._methods = recipe, replications, len(recipe.names)
        wanted, header = _describe(recipe, replications, seed), self._folder / "settings.json"
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            empty = not any(not entry.name.startswith(".") for entry in self._folder.iterdir())
        except OSError as error:
            raise InputError(f"The checkpoint {self._shown} must be a folder: {error.strerror}.") from error
        if empty:
            content = {"format": FORMAT, "format_version": FORMAT_VERSION, "settings": wanted}
            write_whole(header, json.dumps(content, indent=1).encode())
            return
        try:
            stored = json.loads(header.read_bytes())
            known, version = stored["format"] == FORMAT, int(stored["format_version"])
            changes = (
                _differences({"precision": "double"} | stored["settings"], wanted) if version <= FORMAT_VERSION else []
            )
        except (OSError, ValueError, TypeError, KeyError, AttributeError):
            known = False
        if not known:
            raise InputError(f"{self._shown} holds other files and no readable checkpoint. Give a new or empty folder.")
        if version > FORMAT_VERSION:
            raise InputError(f"The checkpoint {self._shown} has format version {version}. Upgrade padjax to open it.")
        if changes:
            raise InputError(
                f"The checkpoint {self._shown} is from other settings: {join(changes)}. "
                "Restore them, or give a new folder."
            )
        if version == 1:
            methods = [_methods.find(_MEANT_IN_VERSION_1.get(name, name)) for name in recipe.names]
            self.recipe = recipe._replace(analysis=recipe.analysis.only(methods))
        elif version == 2:
            self.recipe = recipe._replace(analysis=recipe.analysis._replace(checks_sieve=False))

    def load(self) -> list[tuple[np.ndarray, Answers]]:
        chunks = []
        for path in sorted(self._folder.glob("chunk-*.json")):
            try:
                content = json.loads(path.read_bytes())
                numbers = np.array(content["numbers"], int)
                fields: list[Any] = [np.array(content[name], float) for name in Answers._fields]
                whole = all(field.shape == (len(numbers), self._methods) for field in fields)
                whole = whole and 0 <= numbers.min() <= numbers.max() < self._replications
            except (OSError, ValueError, TypeError, KeyError):
                whole = False
            if not whole:
                raise InputError(
                    f"The checkpoint's file {printable(path)} is damaged. Delete it, and it will be redone."
                )
            chunks.append((numbers, Answers(*fields)))
        return chunks

    def save(self, numbers: np.ndarray, found: Answers) -> None:
        fields = {
            name: [[value if np.isfinite(value) else None for value in row] for row in values.tolist()]
            for name, values in found._asdict().items()
        }
        content = json.dumps({"numbers": numbers.tolist(), **fields}, allow_nan=False)
        write_whole(self._folder / f"chunk-{numbers[0]:08d}.json", content.encode())
