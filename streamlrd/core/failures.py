"""A fit that fails in a way that nobody foresaw must cost only that fit."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar

from streamlrd.core.result import NoEstimateError

P = ParamSpec("P")
T = TypeVar("T")
_FAILED = "the fit failed"


def attempt(fit: Callable[P, T], *arguments: P.args, **keywords: P.kwargs) -> T | str:
    """The fit's result, or the reason that there is none."""
    try:
        return fit(*arguments, **keywords)
    except NoEstimateError as error:
        return str(error)
    except Exception as error:
        return failure(error)


def failure(error: Exception) -> str:
    return f"{_FAILED} with {error!r:.200}"


def is_failure(outcome: object) -> bool:
    """As against a result, or data that have no d."""
    return isinstance(outcome, str) and outcome.startswith(_FAILED)
