"""Is infant mortality lower in Ghana than in Kenya? Table 2 of Ghilagaber and Hedlin."""

import numpy as np

import sksurvrate as sr
from sksurvrate.datasets import load_ghana_kenya

X, deaths = load_ghana_kenya(return_X_y=True)
options = {"reference": {"country": "Kenya"}, "solver": "ipf"}
model = sr.MultiplicativeHazard("age", "months", **options).fit(X, deaths)

# Table 2 measures age from the oldest group, which is the same model with age as a factor.
as_in_paper = sr.MultiplicativeHazard(
    exposure="months", reference={"country": "Kenya", "age": "6-11"}, cov_type="model"
)
table = as_in_paper.fit(X, deaths).summary()[["coef", "se"]]
table["paper"] = [-0.7768, -0.2342, 0.8071, -0.1772]
print(f"Constant {np.log(as_in_paper.baseline_hazard_[0]):.4f} (paper -4.0423)\n{table.round(4)}")

print(f"\nKenya's rates per 1,000 months: {(1000 * model.baseline_hazard_).round()}")
print(f"\n{model.standardize('country').round(4)}")

crossed = sr.MultiplicativeHazard("age", "months", interactions=[("age", "country")], **options)
comparison = sr.compare_models({"one ratio": model, "a ratio by age": crossed.fit(X, deaths)})
print(f"\nOne ratio fits badly:\n{comparison[['deviance', 'df_resid', 'pvalue']].round(2)}")
ghana, kenya = crossed.predict_rate(X).reshape(2, -1)
print(f"\nbecause the rates cross. Ghana over Kenya, by age: {(ghana / kenya).round(2)}")
