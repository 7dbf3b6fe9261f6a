"""Every method by name. Importing this is cheap: SciPy loads when a method first runs."""

import importlib

import numpy as np
from numpy.typing import ArrayLike

from underbeat_edge.pipeline import Pipeline
from underbeat_host.lab.methods.catalogue import CORE, METHODS, Method
from underbeat_host.lab.methods.reports import Estimator, report_seconds
from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.front_end import FrontEnd, Signal
from underbeat_protocol.settings import Settings
from underbeat_protocol.vitals import Vitals

__all__ = ["CORE", "METHODS", "METHOD_NAMES", "Method", "find_method", "load_estimator", "run_method"]

METHOD_NAMES = tuple(method.name for method in METHODS)


def find_method(name: str) -> Method:
    """The method of that name."""
    for method in METHODS:
        if method.name == name:
            return method
    raise UnderbeatError(f"unknown method {name[:40]!r}; the methods are {', '.join(METHOD_NAMES)}")


def load_estimator(name: str) -> Estimator | None:
    """Import a method's code, so that timing it leaves the import out. The core has none to load."""
    entry_point = find_method(name).entry_point
    if entry_point is None:
        return None
    module, function = entry_point.split(":")
    estimator: Estimator = getattr(importlib.import_module(f"underbeat_host.lab.methods.{module}"), function)
    return estimator


def run_method(name: str, samples: ArrayLike, front_end: FrontEnd, settings: Settings | None = None) -> list[Vitals]:
    """One report for each whole second of I/Q of shape (n, 2) or phase of shape (n,), with NaN for lost samples.

    The published methods give heart rates, and beats where they find them. They judge neither presence nor
    movement and have no confidence, so every second that they can read is `resting` with a confidence of 0.
    """
    estimator = load_estimator(name)
    values = np.asarray(samples, dtype=np.float64)
    wanted, text = ((2,), "(n, 2)") if front_end.signal == Signal.IQ else ((), "(n,)")
    if values.ndim == 0 or values.shape[1:] != wanted:
        raise UnderbeatError(f"{front_end.signal} samples must have the shape {text}, not {values.shape}")
    if estimator is None:
        return Pipeline(front_end, settings).feed(values)
    return report_seconds(estimator, values, front_end.sample_rate_hz, settings or Settings())
