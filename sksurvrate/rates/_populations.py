"""Official standard populations, in five-year groups from age 0."""

import pandas as pd

from .._inputs.options import check_choice

# fmt: off
_POPULATIONS = {
    # WHO 2000-2025, per million, as rounded by SEER.
    "who2000": (88569, 86870, 85970, 84670, 82171, 79272, 76073, 71475, 65877,
                60379, 53681, 45484, 37187, 29590, 22092, 15195, 9097, 6348),
    "segi": (12, 10, 9, 9, 8, 8, 6, 6, 6, 6, 5, 4, 4, 3, 2, 1, 0.5, 0.5),
    "esp1976": (8, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 6, 5, 4, 3, 2, 1, 1),
    # This one goes on to 90+; the others end at 85+.
    "esp2013": (5, 5.5, 5.5, 5.5, 6, 6, 6.5, 7, 7, 7, 7, 6.5, 6, 5.5, 5, 4, 2.5, 1.5, 1),
    "us2000": (69135, 72533, 73032, 72169, 66478, 64529, 71044, 80762, 81851,
               72118, 62716, 48454, 38793, 34264, 31773, 26999, 17842, 15508),
}
# fmt: on


def standard_population(name: str) -> pd.Series:
    check_choice("standard", name, ("pooled", *_POPULATIONS))
    weights = _POPULATIONS[name]
    *starts, oldest = range(0, 5 * len(weights), 5)
    return pd.Series(weights, [f"{age}-{age + 4} years" for age in starts] + [f"{oldest}+ years"])
