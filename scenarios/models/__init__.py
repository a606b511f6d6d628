"""A CVXPY problem as an agent's part. Only an agent that has a model imports this package."""

from ...agents.errors import InputError

try:
    import cvxpy  # noqa: F401
except ImportError:
    raise InputError("a model needs CVXPY: pip install 'proxring[models]'") from None

from .statement import Statement, state_model
from .translation import Model, build_model

__all__ = ["Model", "Statement", "build_model", "state_model"]
