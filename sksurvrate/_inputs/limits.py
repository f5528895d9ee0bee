"""Sizes past which we refuse before allocating, where the alternative is a killed process."""

MAX_EPISODE_VALUES = 10**9  # 8 GB
MAX_DESIGN_VALUES = 10**9  # 8 GB
MAX_PREDICTION_VALUES = 5 * 10**8  # 4 GB
MAX_PARAMETERS = 10_000  # each of the solver's square matrices is then 0.8 GB
MAX_BASELINE_VALUES = 5 * 10**7  # 0.4 GB, of which a fit holds several copies
MAX_CUTS = 100_000


def check_episodes(n_episodes: int, n_columns: int) -> None:
    if n_episodes * n_columns > MAX_EPISODE_VALUES:
        raise ValueError(
            f"Splitting would make {n_episodes:,} episodes of {n_columns} columns, past the limit "
            f"of {MAX_EPISODE_VALUES:,} values. Take the direct route, which builds no episodes: "
            "PiecewiseExpPH(cutpoints=...) or tabulate_rates. Or use fewer cuts or rows."
        )


def check_cells(n_groups: int, n_intervals: int, n_columns: int) -> None:
    # Beside its own columns, a cell has its counts, its limits and the running sums behind them.
    if n_groups * n_intervals * (n_columns + 16) > MAX_EPISODE_VALUES:
        raise ValueError(
            f"{n_groups:,} groups by {n_intervals:,} intervals is past the limit of "
            f"{MAX_EPISODE_VALUES:,} values in a table. Leave out ids, group continuous columns "
            "with pd.cut, or take the direct route: PiecewiseExpPH needs no table."
        )


def check_design(n_rows: int, n_columns: int) -> None:
    check_parameters(n_columns)
    if n_rows * n_columns > MAX_DESIGN_VALUES:
        raise ValueError(
            f"The design matrix would have {n_rows:,} rows and {n_columns:,} columns, past the "
            f"limit of {MAX_DESIGN_VALUES:,} values. Merge rare levels, group the rows with "
            "tabulate_rates, or give PiecewiseExpPH a Dask DataFrame."
        )


def check_baseline(n_strata: int, n_intervals: int, n_terms: int, free: bool) -> None:
    # Each rate has a covariance with every term, and unless it is free with its stratum's others.
    if n_strata * n_intervals * (1 + n_terms + (0 if free else n_intervals)) > MAX_BASELINE_VALUES:
        raise ValueError(
            f"The baseline of {n_strata:,} strata by {n_intervals:,} intervals is past the limit "
            f"of {MAX_BASELINE_VALUES:,} values in its covariance. Use fewer cuts or strata, or "
            "CoxPH(strata=...)."
        )


def check_parameters(n_parameters: int) -> None:
    if n_parameters > MAX_PARAMETERS:
        raise ValueError(
            f"The model would solve for {n_parameters:,} parameters together, past the limit of "
            f"{MAX_PARAMETERS:,}. Merge rare levels, or use fewer interactions, cuts or strata."
        )


def check_prediction(n_rows: int, n_columns: int) -> None:
    if n_rows * n_columns > MAX_PREDICTION_VALUES:
        raise ValueError(
            f"This prediction needs an array of {n_rows:,} by {n_columns:,}, past the limit of "
            f"{MAX_PREDICTION_VALUES:,} values. Ask for fewer times, or for the rows in batches."
        )
