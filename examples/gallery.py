"""Draw the six displays (the plot extra). Give a file name to save the picture there."""

import sys

import pandas as pd
from matplotlib import pyplot

import sksurvrate as sr
from sksurvrate import datasets, plot

figure, axes = pyplot.subplots(2, 3, figsize=(13, 7), layout="constrained")
ax = iter(axes.flat)

X, y = datasets.load_rossi(return_X_y=True)
model = sr.PiecewiseExpPH([13, 26, 39]).fit(X, y)
men = pd.DataFrame([X.median()] * 2, index=["no aid", "aid"]).assign(fin=[0, 1])
plot.SurvivalDisplay.from_estimator(model, men, ax=next(ax)).ax_.set(
    title="Not rearrested", xlabel="Weeks"
)
plot.CoefficientDisplay.from_estimator(model, ax=next(ax)).ax_.set_title("Rearrest")

model = sr.CompetingRisks(cutpoints=8).fit(*datasets.load_mgus2(return_X_y=True))
man = pd.DataFrame({"age": [70], "sex": "M", "dxyr": 1985})
display = plot.IncidenceDisplay.from_estimator(model, man, ax=next(ax))
display.ax_.set(title="Gammopathy in a man of 70", xlabel="Months")

search = sr.CutpointSearchCV(sr.PiecewiseExpPH()).fit(*datasets.make_survival(5000, random_state=0))
plot.CutpointDisplay.from_estimator(search, ax=next(ax)).ax_.set_title(
    "Simulated, with two true cuts"
)
plot.HazardDisplay.from_estimator(search, ax=next(ax)).ax_.set_title("The baseline that it found")

X, y = datasets.load_cgd(return_X_y=True)
model = sr.NestedFrailty("id", cutpoints=2).fit(X[["id", "treat"]], y)
plot.FrailtyDisplay.from_estimator(model, ax=next(ax)).ax_.set_title("Proneness to infection")

if len(sys.argv) > 1:
    figure.savefig(sys.argv[1], dpi=80)
else:
    pyplot.show()
