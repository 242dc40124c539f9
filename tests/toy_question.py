"""A question that padjax does not have, added as docs/contributing.md describes, but for its wording and command."""

from padjax._analysis.planning.building import build_study
from padjax._analysis.planning.questions import Question
from padjax._analysis.planning.study import Formulas
from padjax._api.running import answer
from padjax._data.frames import as_frame
from padjax._data.outcomes import as_outcome
from padjax._data.rows import Roles, gather
from padjax._data.survey import DesignColumns
from padjax._engine.mixing import Arm
from padjax._engine.plans import CONTROL, TREATED, Plan
from padjax._engine.types import Both
from padjax._options import resolve

PLAN = Plan(legs=(Both(TREATED, CONTROL),), arms=(Arm(own=TREATED, legs=(0,)),), samples=(0, 0))


def mean_if_treated(data, outcome, treatment, covariates, *, by=None, **options):
    """The outcome's mean over all rows, had they all been treated."""
    chosen, measured, frame, notes = resolve(options), as_outcome(outcome), as_frame(data, "data"), []
    formulas = Formulas.parse(covariates, chosen, frame, [*measured.columns.values(), treatment, by])
    roles = Roles(formulas.all, measured, treatment, design=DesignColumns.of(chosen), by=by)
    gathered, groups = gather(frame, roles, chosen["missing"], "data", notes), ("the controls", "the treated")
    question = Question("mean_if_treated", "mean", PLAN, groups, ("if treated",), measured, {}, frame.index)
    return answer(gathered, by, lambda rows: build_study(question, rows, formulas, chosen, list(notes)), chosen)
