"""`demo`: one analysis of made-up data, whose true effect is known."""

import numpy as np
import pandas as pd

from padjax._api import effect
from padjax._cli import display, flags, outputs, resources, terminal
from padjax._data.frames import add_notes
from padjax._text import paragraph

TRUE_EFFECT = 1500
_PEOPLE = 400
_NEXT = """
To analyse your own file, name its columns:

  padjax effect FILE --outcome earnings --treatment trained --covariates age,schooling,region"""


def made_up_people() -> pd.DataFrame:
    """Those who would earn less anyway enrol more often, so a plain comparison understates the effect."""
    # NumPy promises that this older generator's stream never changes.
    random = np.random.RandomState(1)
    age, schooling = random.randint(20, 60, _PEOPLE), random.randint(8, 19, _PEOPLE)
    region = random.choice(["north", "south", "west"], _PEOPLE)
    prospects = 0.04 * (age - 40) + 0.2 * (schooling - 13) + 0.4 * (region == "west") - 0.1
    trained = random.random_sample(_PEOPLE) < 1 / (1 + np.exp(0.8 * prospects))
    earnings = np.round(30_000 + 4000 * prospects + TRUE_EFFECT * trained + random.normal(0, 2000, _PEOPLE))
    return pd.DataFrame(
        {"earnings": earnings, "trained": trained.astype(int), "age": age, "schooling": schooling, "region": region}
    )


def run(output: flags.Output) -> None:
    outputs.check(output, ())
    people = made_up_people()
    add_notes(people, [f"These data are made up, with a true effect of {TRUE_EFFECT:,}."])
    untrained, trained = people.groupby("trained")["earnings"].mean()
    story = (
        f"These data are made up: {_PEOPLE} people, for each of whom job training adds exactly {TRUE_EFFECT:,} to "
        "earnings. The young and the less schooled enrol more often, so comparing the trained with the rest gives "
        f"{trained - untrained:,.0f}. padjax adjusts for age, schooling and region."
    )
    say = terminal.tell if output.json else terminal.show
    say(paragraph(story) + "\n")
    with resources.working(output.progress):
        result = effect(people, "earnings", "trained", ["age", "schooling", "region"], progress=output.progress)
        presentation = display.present(result, output, flags.Checks())
    presentation.deliver()
    say(_NEXT)
