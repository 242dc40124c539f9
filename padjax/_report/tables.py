"""The tables of the report and of the notebook display, as text, from a result's `to_dict()` form."""

from typing import Any, NamedTuple

from padjax._options import DECLARED
from padjax._text import printable
from padjax._wording import summary


class Table(NamedTuple):
    """The first cell of a row names it."""

    headings: list[str]
    rows: list[list[str]]


def methods(result: dict[str, Any]) -> Table:
    logged = result["scale"] != "difference"
    rows = [
        [f"{row['method']} ({summary.method_label(row['method'])})", *summary.cells(row, logged)]
        for row in result["table"]
    ]
    return Table(["method", *summary.headings(result, logged)], rows)


def arms(result: dict[str, Any]) -> Table | None:
    rows = [[printable(row["arm"]), *summary.cells(row, False)] for row in result["arms"]]
    return Table([summary.arms_title(result), *summary.headings(result, False)], rows) if len(rows) > 1 else None


def coefficients(result: dict[str, Any]) -> Table | None:
    if "coefficients" not in result:
        return None
    headings, *rows = summary.coefficient_rows(result)
    return Table(headings, rows)


def diagnostics(result: dict[str, Any]) -> Table:
    rows = [
        [row["group"], f"{row['rows']:,}", f"{row['final_ess']:,.1f}", f"{row['ess']:,.1f}"]
        + [f"{row[share]:.2%}" for share in ("heaviest_share", "negative_share")]
        for row in result["diagnostics"]
    ]
    sizes = ["effective size", "under the propensity weights alone"]
    table = [["weighted group", "rows", *sizes, "heaviest row's share", "negative weights"], *rows]
    if all(row[2] == row[3] for row in rows):
        table = [[*row[:3], *row[4:]] for row in table]
    return Table(table[0], table[1:])


def terms(result: dict[str, Any]) -> Table | None:
    rows = [[printable(row["term"]), f"{row['importance']:.1%}", row["group"]] for row in result["terms"]]
    return Table(["learnt term", "importance", "acts in"], rows) if rows else None


def subgroups(results: dict[str, Any]) -> Table:
    first = results["subgroups"][0]["result"]
    logged, rows = first["scale"] != "difference", []
    for entry in results["subgroups"]:
        result = entry["result"]
        size = f"{sum(result['rows'].values()):,}"
        rows.append([printable(entry["level"]), *summary.cells(result["table"][0], logged), size])
    return Table([printable(results["by"]), *summary.headings(first, logged), "rows"], rows)


def settings(result: dict[str, Any], **more: Any) -> dict[str, str]:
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
