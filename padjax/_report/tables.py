"""The tables of the report and of the notebook display, as text, from a result's `to_dict()` form."""

from typing import Any

from padjax._options import DECLARED
from padjax._text import printable
from padjax._wording import summary
from padjax._wording.summary import Grid, Record


def methods(result: Record) -> Grid:
    rows = ((f"{row['method']} ({summary.method_label(row['method'])})", row) for row in result["table"])
    return summary.estimate_rows(result, "method", rows, result["scale"] != "difference")


def imputations(pooled: Record) -> Grid:
    rows = ((entry["imputation"], entry["result"]["table"][0]) for entry in pooled["imputations"])
    return summary.estimate_rows(pooled, "imputation", rows, pooled["scale"] != "difference")


def _of_each(result: Record, key: str) -> list[Record]:
    """The rows of one of its tables. Where several analyses are behind it, each row's group names its own."""
    if key in result:
        return result[key]
    each = result.get("analyses", ())
    return [
        row if one["name"] == row["group"] else row | {"group": f"{row['group']}, for {one['name']}"}
        for one in each
        for row in one[key]
    ]


def diagnostics(result: Record) -> Grid:
    rows = [
        [row["group"], f"{row['rows']:,}", summary.rough(row["final_ess"]), summary.rough(row["ess"])]
        + [f"{row[share]:.1%}" for share in ("heaviest_share", "negative_share")]
        for row in _of_each(result, "diagnostics")
    ]
    sizes = ["effective size", "under the propensity weights alone"]
    table = [["weighted group", "rows", *sizes, "heaviest row's share", "negative weights"], *rows]
    if all(row[2] == row[3] for row in rows):
        return [[*row[:3], *row[4:]] for row in table]
    return table


def terms(result: Record) -> Grid | None:
    rows = [
        [printable(row["label"]), summary.share_text(row["importance"]), row["group"]]
        for row in _of_each(result, "terms")
    ]
    return [["learnt term", "importance", "acts in"], *rows] if rows else None


def settings(result: Record, **more: Any) -> dict[str, str]:
    """The function and its arguments, as they would be typed in Python."""
    chosen = result["settings"] | more
    unused = [name for name, option in DECLARED.items() if not option.applies(chosen)]
    typed = {name: repr(value) for name, value in chosen.items() if name not in unused}
    if result.get("follow_up"):
        typed["outcome"] = (
            f"padjax.Survival({', '.join(f'{name}={value!r}' for name, value in chosen['outcome'].items())})"
        )
    if "target" in chosen:
        given = (f"{name}={value!r}" for name, value in chosen["target"].items() if value not in (None, {}))
        typed["target"] = f"padjax.Aggregate({', '.join(given)})"
    return {"function": f"padjax.{result['function']}", **typed}
