"""Users' own scikit-learn estimators, cross-fitted. scikit-learn is optional, so it is imported where it is used."""

from padjax._analysis.fitting.learners.crossfit import CrossFitter, Propensities

__all__ = ["CrossFitter", "Propensities"]
