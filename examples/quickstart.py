"""Does financial aid delay rearrest? A Pipeline, with its intervals chosen by cross-validation."""

import pandas as pd
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline

import sksurvrate as sr
from sksurvrate.datasets import load_rossi

X, y = load_rossi(return_X_y=True)
print(f"{len(X)} men released from prison, {y['event'].sum()} rearrested within 52 weeks\n")

pipe = make_pipeline(sr.IntervalSplitter(), sr.ExposureOffset(), sr.PiecewiseExpPH())
grid = {"intervalsplitter__cutpoints": [[], [7], [13, 26, 39], 8]}  # 8 means at 8 quantiles
search = GridSearchCV(pipe, grid, cv=KFold(5, shuffle=True, random_state=0)).fit(X, y)

print("Held-out log-likelihood per man")
for cuts, score in zip(*grid.values(), search.cv_results_["mean_test_score"], strict=True):
    print(f"  cutpoints={cuts!s:14}{score:.4f}")

model = search.best_estimator_[-1]
print(f"\nChosen cuts: {model.cutpoints_}\n\n{model.summary().round(3)}")

weeks = [13, 26, 52]
typical = pd.DataFrame([X.median()] * 2, index=["no aid", "aid"]).assign(fin=[0, 1])
free = pd.DataFrame(sr.predict_survival(search, typical, weeks), typical.index, weeks)
print(f"\nChance that a typical man is not rearrested, by week\n{free.round(3)}")
