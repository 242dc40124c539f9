"""The questions that padjax answers from data frames."""

from padjax._api.effects import effect
from padjax._api.inferring import infer
from padjax._api.joining import joint
from padjax._api.means import mean
from padjax._api.pooling import pool
from padjax._api.regressions import regression
from padjax._api.transports import transport

__all__ = ["effect", "infer", "joint", "mean", "pool", "regression", "transport"]
