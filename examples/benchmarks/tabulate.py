"""tabulate_rates beside a vectorized split followed by a pandas groupby."""

from functools import partial

import numpy as np
import pandas as pd
from timing import heading, report, seconds

from sksurvrate import tabulate_rates
from sksurvrate.datasets import make_survival

N, CUTS = 1_000_000, np.linspace(0, 10, 21)[1:-1]


def split_and_group(X, y):
    last = np.searchsorted(CUTS, y["duration"])
    row = np.repeat(np.arange(len(y)), last + 1)
    interval = np.arange(len(row)) - np.repeat(np.cumsum(last + 1) - last - 1, last + 1)
    stop = np.minimum(np.append(CUTS, np.inf)[interval], y["duration"][row])
    episodes = X.take(row).assign(
        interval=interval,
        events=y["event"][row] & (interval == last[row]),
        exposure=stop - np.append(0, CUTS)[interval],
    )
    return episodes.groupby([*X, "interval"], observed=True).sum()


if __name__ == "__main__":
    heading("1,000,000 subjects, 20 intervals, three factors")
    y, rng = make_survival(N, 0, random_state=0)[1], np.random.default_rng(0)
    codes = pd.DataFrame({f"factor{k}": rng.integers(k, size=N) for k in (2, 5, 10)})
    for name, X in [("categorical", codes.astype("category")), ("integer", codes)]:
        table = tabulate_rates(X, y, CUTS)
        np.testing.assert_allclose(table[["events", "exposure"]], split_and_group(X, y))
        peer, ours = seconds(partial(split_and_group, X, y), partial(tabulate_rates, X, y, CUTS))
        report(f"{name}: split, then groupby", peer)
        report(f"{name}: tabulate_rates", ours, f"{peer / ours:.1f} times as fast")
