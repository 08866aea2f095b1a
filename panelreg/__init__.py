"""Panel regressions in one line, with standard errors that match Stata, SAS and R.

    fit = feols("y ~ x1 + x2 | firm + industry^year | vcov(cluster(firm, year))", df)

Public is what `__all__` names, and `panelreg.simulate`.
"""

import importlib
import sys
from types import ModuleType
from typing import Any

from panelreg.errors import PanelregError, PanelregWarning
from panelreg.version import __version__

# Each name loads its module on first use, so that importing the package is quick.
_HOMES = {
    "feols": "api.feols",
    "Fit": "results.fit",
    "Fits": "results.fits",
    "ssc": "variance.conventions",
    "example_data": "simulate.example",
    "read": "data.files",
    "load": "results.saved",
    "etable": "report.tables.etable",
    "Table": "report.tables.table",
    "coefplot": "report.plots.coefficients",
    "iplot": "report.plots.coefficients",
    "compare_se": "report.compare_se",
    "hausman": "inference.slopes.hausman",
    "cd_test": "inference.dependence.cd",
    "heterogeneity_bias": "inference.slopes.heterogeneity",
    "slope_homogeneity": "inference.slopes.heterogeneity",
    "plot_slopes": "report.plots.slopes",
    "compare_slopes": "inference.slopes.grouped",
    "group_diagnostics": "inference.slopes.grouped",
    "group_overlap": "inference.slopes.grouped",
    "plot_groups": "report.plots.groups",
    "cluster_diagnostics": "inference.few_clusters.diagnostics",
    "wild_bootstrap": "inference.few_clusters.wild",
    "permutation_test": "inference.few_clusters.permutation",
    "placebo": "inference.few_clusters.placebo",
    "power": "inference.few_clusters.placebo",
    "stata": "stata.running",
    "stata_to_python": "stata.to_python.command",
    "crosscheck": "stata.logs.checking",
    "reconcile": "stata.reconcile.search",
}
__all__ = ["PanelregError", "PanelregWarning", "__version__", *_HOMES]


class _Package(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name == "simulate":
            return importlib.import_module("panelreg.simulate")
        if name not in _HOMES:
            raise AttributeError(f"module 'panelreg' has no attribute {name!r}")
        self.__dict__[name] = getattr(importlib.import_module(f"panelreg.{_HOMES[name]}"), name)
        return self.__dict__[name]

    def __setattr__(self, name: str, value: Any) -> None:
        # Importing the subpackage `stata` must not hide the function of that name.
        if not (name in _HOMES and isinstance(value, ModuleType)):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return [*__all__, "simulate"]


sys.modules[__name__].__class__ = _Package
