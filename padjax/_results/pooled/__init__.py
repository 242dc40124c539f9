"""What `pool` returns: the results of several imputations, combined."""

from padjax._results.pooled.regression import PooledRegression
from padjax._results.pooled.result import Pooled
from padjax._results.pooled.subgroups import PooledSubgroups

__all__ = ["Pooled", "PooledRegression", "PooledSubgroups"]
