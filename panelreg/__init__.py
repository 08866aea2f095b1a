"""Panel regressions in one line, with standard errors that match Stata and R.

    fit = feols("y ~ x1 + x2 | firm + industry^year | vcov(cluster(firm, year))", df)

Public is what `__all__` names, and `panelreg.simulate`.
"""

import lazy_loader

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in __all__ if name != "simulate"]


def __getattr__(name: str) -> object:
    if name in __dir__():
        return _load(name)
    from panelreg.support.habits import PACKAGE, lacking

    raise AttributeError(lacking("panelreg", name, PACKAGE, __all__))
