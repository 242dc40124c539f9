"""The command line.

Help must not wait for JAX or pandas, so `app` and what it imports leave both to the moment when a command runs.
"""

from padjax._cli.process import main

__all__ = ["main"]
