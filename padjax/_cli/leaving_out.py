"""`--influence` and `--fragility`. Rows are numbered from 1, as in the files that a command writes."""

from typing import Any

import numpy as np
import pandas as pd

from padjax._analysis.planning.predictors import INTERCEPT
from padjax._text import number, paragraph, printable
from padjax._wording import summary
from padjax._wording.fragility import fragility_sentences

_MOST_SHOWN = 10


def _numbered(result: Any) -> pd.DataFrame:
    """With a column for each term, or the one column "influence"."""
    table = pd.DataFrame(result.influence())
    return table.set_axis(pd.Index(table.index + 1, name="row"))


def influence(result: Any, content: dict[str, Any], where: str) -> str:
    """Add the largest changes to the result's `content`, and return them in words."""
    table, clusters = _numbered(result), result._clusters
    sizes = (table.abs() / table.abs().max()).max(axis=1, skipna=False).fillna(np.inf)
    is_shown = (table != 0).any(axis=1) & ((clusters < 0) | ~pd.Series(clusters).duplicated().to_numpy())
    largest = table.loc[sizes[is_shown].nlargest(_MOST_SHOWN).index]
    content["influence"] = [
        {"row": row, "change": own.to_dict() if "estimate" not in content else own.iloc[0]}
        for row, own in largest.iterrows()
    ]
    title = "row" if clusters.max() < 0 else "cluster of row"
    cells = [[title, *(map(printable, table.columns) if "estimate" not in content else ["change"])]]
    for row, own in largest.iterrows():
        changes = zip(own, 10 * table.abs().max(), strict=True)
        cells.append([str(row), *("no solution" if np.isnan(one) else number(one, most) for one, most in changes)])
    return f"Influence{where}: the largest changes from leaving out one {title.split()[0]}\n\n{summary.grid(cells)}"


def fragility(result: Any, content: dict[str, Any], where: str) -> str:
    """The same for the estimate's `fragility()`, or for each slope's."""
    terms = [row["term"] for row in content.get("coefficients", ())]
    asked = [()] if "estimate" in content else [(term,) for term in terms if term != INTERCEPT or len(terms) == 1]
    records, lines = [result.fragility(*term).to_dict() for term in asked], list[str]()
    for found in records:
        lines += map(paragraph, fragility_sentences(found))
        for name in filter(found.get, ("sign", "interval")):
            rows = found[name]["rows"] = sorted(row + 1 for row in found[name]["rows"])
            del found[name]["positions"]
            more = f" and {len(rows) - _MOST_SHOWN:,} more, which --json lists" * (len(rows) > _MOST_SHOWN)
            lines.append(paragraph(", ".join(map(str, rows[:_MOST_SHOWN])) + more, f"  Rows for the {name}: "))
    content["fragility"] = records[0] if "estimate" in content else records
    return f"Fragility{where}\n\n" + "\n".join(lines)
