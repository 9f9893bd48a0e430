"""Somno, a self-hosted sleep monitor and smart alarm. The names in `__all__` are its public Python API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from somno.analysis.analyze import Analysis, analyze
    from somno.analysis.beats import detect_beats
    from somno.analysis.evaluation import Evaluation, compare
    from somno_schemas.errors import SomnoError

__all__ = ["Analysis", "Evaluation", "SomnoError", "analyze", "compare", "detect_beats"]

# Imported on first use, so that the command line starts without numpy.
_MODULES = {
    "Analysis": "somno.analysis.analyze",
    "Evaluation": "somno.analysis.evaluation",
    "SomnoError": "somno_schemas.errors",
    "analyze": "somno.analysis.analyze",
    "compare": "somno.analysis.evaluation",
    "detect_beats": "somno.analysis.beats",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
