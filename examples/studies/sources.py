"""The studies' data: the folder of real files, and two SIMULATED ones."""

from pathlib import Path

import numpy as np
import pandas as pd

DATA = Path(__file__).with_name("data")


def birth_file(seed=0):
    """Simulate a DHS births recode: 20 years of births to 8,000 mothers in 400 villages.

    The hazard falls by a fifth every five years, and ends at age 5. It is 1.2 times as high for
    boys, 1.4 times in the country and 0.7 times if the mother went to school. Villages have a gamma
    frailty of variance 0.15, and mothers one of 0.4. Urban villages are a fifth of all, and half of
    the sample.
    """
    rng = np.random.default_rng(seed)
    mother = np.repeat(np.arange(8000), 1 + rng.poisson(3, 8000))
    village, n = mother // 20, len(mother)
    rural, boy = village % 2 == 1, rng.random(n) < 0.51
    school = rng.random(8000)[mother] < np.where(rural, 0.3, 0.6)
    frailty = rng.gamma(1 / 0.15, 0.15, 400)[village] * rng.gamma(1 / 0.4, 0.4, 8000)[mother]
    risk = frailty * 1.2**boy * 1.4**rural * 0.7**school

    interview = 1440 + rng.integers(4, size=400)[village]
    age_now, month = rng.integers(1, 241, n), np.arange(60)
    rates = np.array([0.022, 0.004, 0.0025, 0.0012, 0.0005])
    by_age = rates[np.searchsorted([1, 6, 12, 24], month, side="right")]
    by_period = 0.8 ** -((age_now[:, None] - month - 1) // 60)
    dies = rng.exponential(size=(n, 60)) < risk[:, None] * by_age * by_period
    dies &= month < age_now[:, None]
    return pd.DataFrame(
        {
            "caseid": mother,
            "v005": np.where(rural, 1_600_000, 400_000),
            "v008": interview,
            "v021": village,
            "v022": village % 8,
            "v025": np.where(rural, "rural", "urban"),
            "v106": np.where(school, "some", "none"),
            "b3": interview - age_now,
            "b4": np.where(boy, "male", "female"),
            "b7": np.where(dies.any(axis=1), dies.argmax(axis=1), np.nan),
        }
    )


def customer_file(seed=0):
    """Simulate 8,000 subscribers who joined from 2022 on, as of 1 January 2025.

    Churn is high in the first two months, and again in the thirteenth, when a discount ends. It
    rises with the fee, and falls with use up to 20 hours. A tenth of the hours are missing, as are
    some channels.
    """
    rng, n = np.random.default_rng(seed), 8000
    plan = rng.choice(["basic", "plus", "family"], n, p=[0.5, 0.3, 0.2])
    channel = rng.choice(["web", "shop", "partner"], n, p=[0.6, 0.25, 0.15])
    fee, hours = rng.uniform(8, 30, n).round(), rng.lognormal(2.5, 0.8, n).round(1)
    log_risk = 0.03 * (fee - 19) - 0.08 * (np.minimum(hours, 20) - 12)
    log_risk += 0.5 * (channel == "partner") - 0.6 * (plan == "family")

    months = np.array([0, 2, 12, 13, 1000])
    cumulative = np.append(0, np.cumsum([0.06, 0.015, 0.12, 0.015] * np.diff(months)))
    stay = np.interp(rng.exponential(np.exp(-log_risk)), cumulative, months)
    today = pd.Timestamp("2025-01-01")
    joined = today - pd.to_timedelta(rng.integers(1, 1096, n), unit="D")
    left = joined + pd.to_timedelta(np.ceil(stay * 365.25 / 12).astype(int), unit="D")
    customers = pd.DataFrame(
        {"joined": joined, "left": left, "plan": plan, "channel": channel, "fee": fee}
    )
    return customers.assign(
        left=customers["left"].where(left <= today),
        channel=customers["channel"].mask(rng.random(n) < 0.05),
        hours=np.where(rng.random(n) < 0.1, np.nan, hours),
    ).rename_axis("customer")
