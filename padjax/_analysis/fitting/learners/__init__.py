"""Users' own scikit-learn estimators, cross-fitted. scikit-learn is slow to import, so that waits for its use."""
