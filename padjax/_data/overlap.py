"""Finding out, in the user's own terms, why no weights can make a source resemble a target."""

import dataclasses
from collections.abc import Hashable

import numpy as np
import pandas as pd

from padjax._data.design import DesignMatrix, centred_gram, dependencies, is_categorical
from padjax._engine.types import THIN_OVERLAP
from padjax._errors import EstimationError
from padjax._text import count, join, listing, quote

REMEDY = f"Drop or coarsen the covariate. {THIN_OVERLAP}"


@dataclasses.dataclass(frozen=True)
class Overlap:
    """One source and one target, as masks over a design's rows."""

    source: np.ndarray
    target: np.ndarray
    weights: np.ndarray
    source_name: str
    target_name: str

    def reversed(self) -> "Overlap":
        return Overlap(self.target, self.source, self.weights, self.target_name, self.source_name)

    def _target_mean(self, design: DesignMatrix) -> np.ndarray:
        weights = np.where(self.target, self.weights, 0.0)
        return weights @ design.values / weights.sum()

    def _unseen_levels(self, design: DesignMatrix, frame: pd.DataFrame, suspects: set[Hashable]) -> list[str]:
        found = []
        factors: dict[Hashable, pd.Series] = {
            name: column
            for name, column in frame.items()
            if name in suspects and (is_categorical(column) or column.nunique() == 2)
        }
        factors |= {made.name: made.levels for made in design.factors if made.sources & suspects}
        for name, column in factors.items():
            seen = column[self.source[: len(frame)]].unique()
            target = column[self.target[: len(frame)]]
            for level, rows in target[~target.isin(seen)].value_counts().items():
                label = f"{level:g}" if isinstance(level, float) else level
                found += [f"{quote(f'{name} = {label}')} ({count(rows, 'row')})"] if rows else []
        return found

    def check_directions(self, design: DesignMatrix, frame: pd.DataFrame) -> None:
        """Refuse a level, or any direction, that sets the target apart and never varies in the source."""
        flat = dependencies(centred_gram(design.values, self.source))
        if not flat:
            return
        # A direction that is flat in both groups alike, such as another arm's own level, does no harm.
        harmless = dependencies(centred_gram(design.values, self.source | self.target))
        faults = [[*causes, at] for at, causes in flat.items() if at not in harmless]
        if not faults:
            return
        suspects = {name for fault in faults for at in fault for name in design.sources[at]}
        if levels := self._unseen_levels(design, frame, suspects):
            found = f"{join(levels)} {'occurs' if len(levels) == 1 else 'occur'} in {self.target_name} and never"
        else:
            names = listing(design.names[at] for at in faults[0])
            what = names if len(faults[0]) == 1 else f"a combination of {names}"
            found = f"{what} takes other values in {self.target_name}, and never varies"
        raise EstimationError(f"No overlap: {found} in {self.source_name}, so no weights can balance it. {REMEDY}")

    def check_ranges(self, design: DesignMatrix) -> None:
        faults, source = [], np.flatnonzero(self.source)
        for (column, name, _), mean in zip(design.columns(), self._target_mean(design), strict=True):
            seen = column[source]
            low, high = seen.min(), seen.max()
            slack = 1e-9 * (high - low) + 1e-12 * abs(mean)
            if not low - slack <= mean <= high + slack:
                faults.append(f"{quote(name)} (mean {mean:.6g}, range {low:.6g} to {high:.6g})")
        if faults:
            raise EstimationError(
                f"No overlap: the mean in {self.target_name} lies outside the range in {self.source_name} for "
                f"{join(faults)}, so no weights can reach it. Check the units. {REMEDY}"
            )

    def check_hull(self, design: DesignMatrix) -> None:
        """Refuse a target mean outside the source's convex hull, and name a smallest set of columns that shows it."""
        from scipy.optimize import nnls

        mean = self._target_mean(design)
        gaps = (design.values[self.source] - mean).T
        sizes = np.sqrt(np.mean(gaps**2, axis=1, keepdims=True))
        noise = 1e-12 * np.abs(mean)[:, None]
        gaps = np.divide(gaps, sizes, out=np.zeros_like(gaps), where=sizes > noise)

        def unreachable(columns: list[int], every: int = 1) -> bool:
            system = np.vstack([np.ones(gaps.shape[1])[::every], gaps[columns, ::every]])
            return bool(nnls(system, np.eye(len(system))[0], maxiter=50 * sum(system.shape))[1] > 1e-6)

        faults = list(range(design.width))
        # A few of the rows usually reach the target already, which settles it sooner.
        if not unreachable(faults, 1 + gaps.shape[1] // (40 * design.width + 100)) or not unreachable(faults):
            return
        for at in reversed(range(design.width)):
            if unreachable(fewer := [other for other in faults if other != at]):
                faults = fewer
        raise EstimationError(
            f"No overlap: no weighting of {self.source_name} ({count(gaps.shape[1], 'row')}) matches the means of "
            f"{listing(design.names[at] for at in faults)} in {self.target_name} all at once. They lie outside its "
            f"convex hull. {REMEDY}"
        )
