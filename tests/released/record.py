"""Store what release 0.1.0 (commit a366d34) answers. With that commit unpacked in RELEASE, run from an empty folder:

    PYTHONPATH=RELEASE:CHECKOUT/tests python -m released.record

It writes only the files that are missing from `tests/stored/release-0.1.0`.
"""

import dataclasses
import importlib
import json
import sys
from pathlib import Path

from released import calls, names

import padjax

CHECKOUT = Path(__file__).resolve().parents[2]
STORED = CHECKOUT / "tests" / "stored" / "release-0.1.0"


def analyses():
    gated = {name: calls.answer(name, method="auto") for name in calls.GATED_ANALYSES}
    return gated | {name: calls.answer(name) for name in calls.ANALYSES}


def core():
    fits = {name: calls.core_fit(name) for name in calls.CORE_ESTIMATORS}
    return {"fits": fits, "bootstrap": {resample: calls.core_bootstrap(resample) for resample in ("rows", "smooth")}}


def simulation():
    return json.loads(calls.command_line(calls.SIMULATE))


def checkpoint():
    """Finish a study, then take away the later half of its replications."""
    folder = STORED / "checkpoint"
    finished = calls.study(folder)
    half = calls.CHECKPOINTED["replications"] // 2
    for path in folder.glob("chunk-*.json"):
        chunk = json.loads(path.read_text())
        kept = sum(number < half for number in chunk["numbers"])
        if kept:
            path.write_text(json.dumps({field: rows[:kept] for field, rows in chunk.items()}))
        else:
            path.unlink()
    return finished


def interface():
    # The release takes its options as **options, so only its private class has their defaults.
    options = importlib.import_module("padjax._analysis.options").Options
    return {
        "modules": {module: names.exported(module) for module in names.MODULES},
        "options": {field.name: field.default for field in dataclasses.fields(options)},
        "flags": {command: names.flags(command) for command in names.COMMANDS},
    }


def main():
    print(f"Recording {padjax.__file__}")
    if Path(padjax.__file__).resolve().is_relative_to(CHECKOUT):
        sys.exit("That is this checkout. Put the released code first on PYTHONPATH.")
    STORED.mkdir(exist_ok=True)
    for part in (interface, analyses, core, simulation, checkpoint):
        path = STORED / f"{part.__name__}.json"
        if not path.exists():
            path.write_text(json.dumps(part(), indent=1, allow_nan=False) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
