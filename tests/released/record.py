"""Store what a release answers. With its commit unpacked in RELEASE, run from an empty folder:

    PYTHONPATH=RELEASE:CHECKOUT/tests python -m released.record COMMIT

It writes only the files that are missing from that release's folder in `tests/stored`.
"""

import dataclasses
import functools
import importlib
import json
import sys
from pathlib import Path

from released import calls, names

import padjax

CHECKOUT = Path(__file__).resolve().parents[2]
FIRST, SECOND = (CHECKOUT / "tests" / "stored" / name for name in ("release-0.1.0", "release-e573b80"))


@functools.cache
def stored(release, part):
    return json.loads((release / f"{part}.json").read_text(encoding="utf-8"))


def half_finished(study, folder, replications):
    """Finish a study, then take away the later half of its replications."""
    finished = study(folder)
    for path in folder.glob("chunk-*.json"):
        chunk = json.loads(path.read_text())
        kept = sum(number < replications // 2 for number in chunk["numbers"])
        if kept:
            path.write_text(json.dumps({field: rows[:kept] for field, rows in chunk.items()}))
        else:
            path.unlink()
    return finished


def interface(commands):
    return {
        "modules": {module: names.exported(module) for module in names.MODULES},
        "flags": {command: names.flags(command) for command in commands},
    }


def first_release():
    # It takes its options as **options, so only its private class has their defaults.
    options = dataclasses.fields(importlib.import_module("padjax._analysis.options").Options)
    return FIRST, {
        "interface": lambda: interface(names.COMMANDS) | {"options": {field.name: field.default for field in options}},
        "analyses": lambda: (
            {name: calls.answer(name, method="auto") for name in calls.GATED_ANALYSES}
            | {name: calls.answer(name) for name in calls.ANALYSES}
        ),
        "core": lambda: {
            "fits": {name: calls.core_fit(name) for name in calls.CORE_ESTIMATORS},
            "bootstrap": {resample: calls.core_bootstrap(resample) for resample in ("rows", "smooth")},
        },
        "simulation": lambda: json.loads(calls.command_line(calls.SIMULATE)),
        "checkpoint": lambda: half_finished(calls.study, FIRST / "checkpoint", calls.CHECKPOINTED["replications"]),
    }


def second_release():
    from released import second_calls as added

    return SECOND, {
        "interface": lambda: interface(added.COMMANDS),
        "analyses": lambda: {name: added.answer(name) for name in added.ANALYSES},
        "commands": lambda: {name: added.printed(name, Path.cwd()) for name in added.COMMAND_LINES},
        "core": lambda: {name: added.core_fit(name) for name in added.CORE_CALLS},
        "checkpoint": lambda: half_finished(added.study, SECOND / "checkpoint", added.CHECKPOINTED["replications"]),
    }


def main(commit):
    print(f"Recording {padjax.__file__}")
    if Path(padjax.__file__).resolve().is_relative_to(CHECKOUT):
        sys.exit("That is this checkout. Put the released code first on PYTHONPATH.")
    folder, parts = {"a366d34": first_release, "e573b80": second_release}[commit]()
    folder.mkdir(exist_ok=True)
    for name, part in parts.items():
        path = folder / f"{name}.json"
        if not path.exists():
            path.write_text(json.dumps(part(), indent=1, allow_nan=False) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
