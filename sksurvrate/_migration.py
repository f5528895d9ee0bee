"""Converting the states of estimators that were saved in earlier formats."""

from dataclasses import replace
from typing import Any

from ._design.terms import Terms
from ._inputs.frames import default_names, find_column
from ._likelihoods.frailty.model import FrailtyDetails
from ._likelihoods.tabulated import TableFit


def from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Move into the layout and the fit what format 1 kept beside them."""
    state = {name: value for name, value in state.items() if not name.startswith("_warm_")}
    if "_layout" not in state or "times_" not in state:
        return state
    names = list(state.get("feature_names_in_", default_names(state["n_features_in_"])))
    roles = Terms.read(state, names).roles
    for k, key in enumerate(state.pop("_stands_in_with", None) or ()):
        roles[f"unused {k}"] = find_column(key, names, "ids")
    labels = [f"{roles['time']}[{label}]" for label in state.pop("_group_labels", ())]
    layout = state["_layout"]
    own_labels = tuple(labels) if state["cutpoints"] is None else ()
    state["_layout"] = replace(
        layout,
        scheme=replace(layout.scheme, bounded="link" in state, names=own_labels),
        roles=roles,
        from_table=state.pop("_from_table", False),
        unplaced=state.pop("_unplaced", None),
    )
    if "_fit" not in state:
        return state

    details = state.pop("_risk_sets", None)
    if "_variances" in state:
        levels = tuple(roles[role] for role in ("cluster", "subcluster") if role in roles)
        parts = map(state.pop, ("_variances", "_statistics", "_nesting", "_families"))
        details = FrailtyDetails(levels, *parts)
    elif "deviance_" in state:
        deviance, pearson, df = map(state.pop, ("deviance_", "pearson_", "df_resid_"))
        details = TableFit(deviance, pearson, df, False, state.pop("_level_summaries"))
    totals = {"events": state.pop("_events"), "exposure": state.pop("_exposure")}
    state["_fit"] = replace(state["_fit"], coef=state.pop("coef_"), details=details, **totals)
    return state
