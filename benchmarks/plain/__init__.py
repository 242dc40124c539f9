"""docs/method.md in slow, plain NumPy. It imports nothing from padjax, so that the two can check each other.

Every fit starts from zero, every jackknife refit is made, and derivatives are finite differences. To add an estimator,
a family, a basis, a question or a kind of inference, write one function and list it in its module's table.
"""

from benchmarks.plain.analysis import Analysis, NoAnswer, Table
from benchmarks.plain.inference import Answer, analyse

__all__ = ["Analysis", "Answer", "NoAnswer", "Table", "analyse"]
