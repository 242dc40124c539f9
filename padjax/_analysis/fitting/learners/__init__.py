"""Users' own scikit-learn estimators, cross-fitted. scikit-learn is optional, so it is imported where it is used."""
