"""An interpreter for generalized linear models in the language of GLIM."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from glimpy.faults import Fault

if TYPE_CHECKING:
    from glimpy.estimator.model import Model
    from glimpy.python_warnings import GlimWarning
    from glimpy.session import Session

__all__ = ["Fault", "GlimWarning", "Model", "Session"]
__version__ = "0.1.0"
_HOMES = {"GlimWarning": "python_warnings", "Model": "estimator.model", "Session": "session"}


def __getattr__(name: str) -> Any:
    """These are imported on first use, so that the command line can prepare before numpy loads."""
    if name in _HOMES:
        return getattr(import_module(f"glimpy.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'glimpy' has no attribute '{name}'")


def load_ipython_extension(shell: Any) -> None:
    from glimpy.notebook import register

    register(shell)
