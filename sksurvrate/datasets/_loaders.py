"""The data sets that ship with the package; data/README.md has their sources and licences."""

from collections.abc import Callable
from importlib import resources
from inspect import getdoc
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._inputs.target import make_target


def _read(name: str) -> pd.DataFrame:
    with (resources.files(__package__) / "data" / f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file)


def _bundle(
    loader: Callable[..., Any], frame: pd.DataFrame, features: str, y: Any, return_X_y: bool
) -> Any:
    X = frame[features.split()].copy()
    if return_X_y:
        return X, y
    description = (getdoc(loader) or "").partition("\n\nParameters")[0]
    return Bunch(data=X, target=y, frame=frame, feature_names=list(X.columns), DESCR=description)


def load_rossi(*, return_X_y: bool = False) -> Any:
    """Load the weeks to rearrest of 432 men released from Maryland prisons.

    They were followed for a year, and half were given financial aid at random (``fin``). The other
    columns are ``age``, ``race``, work experience (``wexp``), marriage (``mar``), parole (``paro``)
    and prior convictions (``prio``). From Rossi, Berk and Lenihan (1980), through lifelines (MIT).

    Parameters
    ----------
    return_X_y : bool, default False
        Whether to return ``(data, target)`` alone.

    Returns
    -------
    Bunch or tuple
        With ``data``, ``target``, ``frame`` (every column of the source), ``feature_names`` and
        ``DESCR``.
    """
    frame = _read("rossi")
    y = make_target(frame["week"], frame["arrest"])
    return _bundle(load_rossi, frame, "fin age race wexp mar paro prio", y, return_X_y)


def load_heart(*, return_X_y: bool = False) -> Any:
    """Load the days to death of 103 patients waiting for a Stanford heart transplant.

    There are 172 start/stop rows: a patient (``frame["id"]``) starts a new one on getting a
    ``transplant``. ``age`` is in years less 48, ``year`` counts from November 1967, and ``surgery``
    is an earlier bypass. From Crowley and Hu (1977), through R's survival (LGPL >= 2).

    Parameters
    ----------
    return_X_y : bool, default False
        Whether to return ``(data, target)`` alone.

    Returns
    -------
    Bunch or tuple
        With ``data``, ``target``, ``frame`` (every column of the source), ``feature_names`` and
        ``DESCR``.
    """
    frame = _read("heart")
    y = make_target(frame["stop"], frame["event"], entry=frame["start"])
    return _bundle(load_heart, frame, "age year surgery transplant", y, return_X_y)


def load_mgus2(*, return_X_y: bool = False) -> Any:
    """Load the months to progression or death of 1,384 patients with a monoclonal gammopathy.

    The causes are "progression" (to a plasma cell malignancy) and "death" before it. ``data`` has
    the complete columns ``age``, ``sex`` and year of diagnosis (``dxyr``); ``frame`` also has
    ``hgb``, ``creat`` and ``mspike``, each with some missing values. From Kyle and others (2002),
    through R's survival (LGPL >= 2).

    Parameters
    ----------
    return_X_y : bool, default False
        Whether to return ``(data, target)`` alone.

    Returns
    -------
    Bunch or tuple
        With ``data``, ``target``, ``frame`` (every column of the source), ``feature_names`` and
        ``DESCR``.
    """
    frame = _read("mgus2")
    cause = np.select([frame["pstat"] == 1, frame["death"] == 1], ["progression", "death"], "none")
    y = make_target(frame["ptime"], cause, censored="none")
    return _bundle(load_mgus2, frame, "age sex dxyr", y, return_X_y)


def load_cgd(*, return_X_y: bool = False) -> Any:
    """Load the days to each serious infection of 128 patients in a trial of gamma interferon.

    There are 203 start/stop rows, one per infection or end of follow-up, for patients (``id``)
    within 13 hospitals (``center``). ``treat`` is the arm. From Fleming and Harrington's *Counting
    Processes and Survival Analysis*, through R's survival (LGPL >= 2).

    Parameters
    ----------
    return_X_y : bool, default False
        Whether to return ``(data, target)`` alone.

    Returns
    -------
    Bunch or tuple
        With ``data``, ``target``, ``frame`` (every column of the source), ``feature_names`` and
        ``DESCR``.
    """
    frame = _read("cgd")
    y = make_target(frame["tstop"], frame["status"], entry=frame["tstart"])
    return _bundle(load_cgd, frame, "center id treat sex age inherit steroids", y, return_X_y)


def load_colombia(*, return_X_y: bool = False) -> Any:
    """Load child deaths and ``years`` of exposure in Colombia, by ``age`` and birth ``cohort``.

    Ages are intervals in years, and the target is the count of deaths. From Somoza (1980), as in
    Table 7.1 of Rodríguez (2010).

    Parameters
    ----------
    return_X_y : bool, default False
        Whether to return ``(data, target)`` alone.

    Returns
    -------
    Bunch or tuple
        With ``data``, ``target``, ``frame`` (every column of the source), ``feature_names`` and
        ``DESCR``.
    """
    frame = _read("colombia")
    months = frame.pop("from_month"), frame.pop("to_month")
    frame.insert(0, "age", pd.IntervalIndex.from_arrays(months[0] / 12, months[1] / 12, "left"))
    y = frame["deaths"].copy()
    return _bundle(load_colombia, frame, "age cohort years", y, return_X_y)


def load_ghana_kenya(*, return_X_y: bool = False) -> Any:
    """Load infant deaths and ``months`` of exposure by ``age`` in months and ``country``.

    The target is the count of deaths. From the 2003 Demographic and Health Surveys, as in Table 1
    of Ghilagaber and Hedlin.

    Parameters
    ----------
    return_X_y : bool, default False
        Whether to return ``(data, target)`` alone.

    Returns
    -------
    Bunch or tuple
        With ``data``, ``target``, ``frame`` (every column of the source), ``feature_names`` and
        ``DESCR``.
    """
    frame = _read("ghana_kenya")
    y = frame["deaths"].copy()
    return _bundle(load_ghana_kenya, frame, "age country months", y, return_X_y)
