"""The package's shape: its public names, its layers and its requirements."""

import ast
import inspect
import re
import subprocess
import sys
from importlib.util import resolve_name

import pytest

import sksurvrate as sr
from tests.support import ROOT

# Released names are kept for good: add to these lists, and never remove.
PUBLIC = {
    sr: """BootstrapResult CompetingRisks CoxPH CutpointSearchCV DiscreteTimeHazard ExcessHazard
        ExposureOffset HazardRegressor IntervalSplitter KaplanMeier LikelihoodRatioResult
        LogRankResult MultiplicativeHazard NestedFrailty NetSurvival ParametricSurvival
        PiecewiseExpPH SurvivalPipeline WaldResult actuarial_exposure add_history bootstrap
        child_mortality clip_follow_up compare_models direct_standardize indirect_standardize
        life_table likelihood_ratio_test linear_combination logrank_test make_survival_pipeline
        make_target penalty_path predict_cumulative_hazard predict_cumulative_incidence
        predict_hazard predict_survival profile_limits proportionality_test survival_contrast
        tabulate_rates wald_test""",
    sr.datasets: """load_cgd load_colombia load_ghana_kenya load_heart load_mgus2 load_rossi
        make_competing_risks make_nested_frailty make_survival""",
    sr.metrics: """brier_score calibration_table concordance_index concordance_scorer
        cumulative_dynamic_auc integrated_brier_score make_auc_scorer make_brier_scorer""",
    sr.plot: """CalibrationDisplay CoefficientDisplay CutpointDisplay EffectDisplay FrailtyDisplay
        HazardDisplay IncidenceDisplay ResidualDisplay SurvivalDisplay""",
}
LAYERS = [
    "_warnings _numerics",
    "_inputs",
    "_design",
    "_likelihoods",
    "_dask _core _migration _parallel",
    "_storage",
    "_estimator",
    "preprocessing",
    "_compose",
    "rates inference datasets metrics",
    "models pipeline model_selection",
    "plot",
    "__init__",
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names.split()}


@pytest.mark.parametrize("module", PUBLIC, ids=lambda module: module.__name__)
def test_nothing_is_exported_by_accident(module):
    found = {n: v for n, v in vars(module).items() if n[0] != "_" and not inspect.ismodule(v)}
    assert sorted(found) == sorted(module.__all__) == sorted(PUBLIC[module].split())
    for name, value in found.items():
        signature = inspect.signature(value).parameters if name != "SurvivalPipeline" else ()
        assert [p for p in signature if not re.search(rf"\b{p}\b", value.__doc__)] == [], name


def imports(path):
    package = ".".join(path.relative_to(ROOT).parent.parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from ([*module.split("."), alias.name] for alias in node.names)


def test_imports_point_one_way():
    for path in (ROOT / "sksurvrate").rglob("*.py"):
        part = path.relative_to(ROOT / "sksurvrate").parts[0].removesuffix(".py")
        for top, *rest in imports(path):
            if top == "sksurvrate":
                assert rest[0] == part or DEPTH[rest[0]] < DEPTH[part], path
            elif part == "_numerics":
                assert top in {"numpy", "scipy", *sys.stdlib_module_names}, path
            elif top == "sklearn":
                assert not any(name.startswith("_") for name in rest), path


def test_extras_load_only_when_used():
    code = "import sys, sksurvrate; print({'matplotlib', 'dask', 'tqdm'} & set(sys.modules))"
    assert (
        subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).strip()
        == "set()"
    )


def test_the_oldest_versions_tested_are_those_declared():
    declared = re.findall(r'"([\w-]+)(?:\[.*\])?>=([\d.]+)"', (ROOT / "pyproject.toml").read_text())
    pinned = re.findall(r"([\w-]+)==([\d.]+)\.0\n", (ROOT / ".ci/oldest.txt").read_text())
    assert {pair for pair in declared if pair[0] != "hatchling"} == set(pinned)
