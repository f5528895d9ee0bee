"""Draw a study's pictures (the plot extra). Give a file name to save them there."""

import sys

import pandas as pd
from matplotlib import pyplot

import sksurvrate as sr
from sksurvrate import datasets, plot

figure, axes = pyplot.subplots(3, 3, figsize=(13, 10.5), layout="constrained")
ax = iter(axes.flat)

X, y = datasets.load_rossi(return_X_y=True)
observed = sr.KaplanMeier().fit(X[["fin"]], y)
weibull = sr.ParametricSurvival("weibull").fit(X[["fin"]], y)
display = plot.SurvivalDisplay.from_estimator(observed, observed.groups_, at_risk=True, ax=next(ax))
plot.SurvivalDisplay.from_estimator(weibull, observed.groups_, level=None, ax=display.ax_)
display.ax_.set(title="Not rearrested, by financial aid", xlabel="Weeks")

model = sr.PiecewiseExpPH([13, 26, 39]).fit(X, y)
plot.CoefficientDisplay.from_estimator(model, ax=next(ax)).ax_.set_title("Rearrest")
display = plot.ResidualDisplay.from_estimator(sr.CoxPH().fit(X, y), X, y, "age", ax=next(ax))
display.ax_.set(title="Does the effect of age last?", xlabel="Weeks")
display.ax_.legend(loc="upper right")

X, y = datasets.load_mgus2(return_X_y=True)
model = sr.CompetingRisks(cutpoints=8).fit(X, y)
man = pd.DataFrame({"age": [70], "sex": "M", "dxyr": 1985})
display = plot.IncidenceDisplay.from_estimator(model, man, ax=next(ax))
display.ax_.set(title="Gammopathy in a man of 70", xlabel="Months")
display = plot.CalibrationDisplay.from_estimator(model, X, y, 120, cause="death", ax=next(ax))
display.ax_.set_title("Death within ten years")

X, y = datasets.load_cgd(return_X_y=True)
model = sr.NestedFrailty("id", cutpoints=2).fit(X[["id", "treat"]], y)
plot.FrailtyDisplay.from_estimator(model, ax=next(ax)).ax_.set_title("Proneness to infection")

search = sr.CutpointSearchCV(sr.PiecewiseExpPH()).fit(*datasets.make_survival(5000, random_state=0))
plot.CutpointDisplay.from_estimator(search, ax=next(ax)).ax_.set_title(
    "Simulated, with two true cuts"
)
plot.HazardDisplay.from_estimator(search, ax=next(ax)).ax_.set_title("The baseline that it found")

X, y = datasets.load_rossi(return_X_y=True)
men = pd.DataFrame({"prio": [0, 10]})
lognormal = sr.ParametricSurvival("lognormal").fit(X[["prio"]], y)
display = plot.HazardDisplay.from_estimator(lognormal, men, ax=next(ax))
display.ax_.set(title="A lognormal hazard, by prior convictions", xlabel="Weeks")

if len(sys.argv) > 1:
    figure.savefig(sys.argv[1], dpi=80)
else:
    pyplot.show()
