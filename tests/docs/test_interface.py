"""What `help()` and type checkers see of the public names."""

import doctest
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

import panelreg as pr

ROOT = Path(__file__).parents[2]
PUBLIC = {name: getattr(pr, name) for name in pr.__all__ if name != "__version__"}
PUBLIC |= {name: getattr(pr.simulate, name) for name in pr.simulate.__all__}
DOCUMENTED = [name for name in PUBLIC if not name.startswith("Panelreg")]
MEMBERS = {
    f"{kind.__name__}.{name}": member
    for kind in (pr.Fit, pr.Fits, pr.Table)
    for name, member in inspect.getmembers(kind)
    if not name.startswith("_") and name not in ("count", "index")
}


@pytest.mark.filterwarnings("ignore::panelreg.PanelregWarning")
@pytest.mark.parametrize("name", DOCUMENTED)
def test_each_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    failed, tried = doctest.DocTestRunner().run(test)
    assert tried
    assert not failed


@pytest.mark.parametrize("name", [*DOCUMENTED, *MEMBERS])
def test_help_explains_every_argument(name):
    member = (PUBLIC | MEMBERS)[name]
    text = inspect.getdoc(member).partition(">>>")[0]
    assert text
    if inspect.isfunction(member):
        parameters = inspect.signature(member).parameters.values()
        assert not [each for each in parameters if each.kind == each.VAR_KEYWORD]
        unexplained = [each.name for each in parameters if not re.search(rf"\b{each.name}\b", text)]
        assert unexplained in ([], ["self"])


def test_hasattr_answers_for_members_that_a_fit_lacks(df, tmp_path):
    fit, instrumented = pr.feols("y ~ x1", df), pr.feols("y ~ 1 | x1 ~ x2", df)
    instrumented.save(tmp_path / "fit.json")
    assert hasattr(instrumented, "first_stage")
    assert not hasattr(pr.load(tmp_path / "fit.json"), "first_stage")
    assert not any(hasattr(fit, name) for name in ("first_stage", "unit_coefs", "groups"))
    with pytest.raises(pr.PanelregError, match="has no first_stage"):
        _ = fit.first_stage


SCRIPT = """\
import panelreg as pr
df = pr.example_data()
fit = pr.feols("y ~ x1", df)
reveal_type(fit)
reveal_type(fit.coef())
for each in pr.feols("y ~ sw(x1, x2)", df): pr.etable(each).to_latex()
pr.stata("regress y x1", df), pr.simulate.state_laws(), pr.__version__
pr.feols("y ~ x1", df, clustr="firm")
pr.stata("regress y x1", dat=df)
pr.feolss
""" + "".join(f"pr.{name}\n" for name in pr.__all__)
FAULTY_LINES = {8, 9, 10}


def checked(tmp_path, *command):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "pyrightconfig.json").write_text(json.dumps({"extraPaths": [str(ROOT)]}))
    (tmp_path / "mypy.ini").write_text(
        f"[mypy]\nmypy_path = {ROOT}\nfollow_imports = silent\n"
        "no_site_packages = True\nignore_missing_imports = True\n"
    )
    arguments = [sys.executable, "-m", *command, "script.py"]
    return subprocess.run(arguments, cwd=tmp_path, capture_output=True, encoding="utf-8").stdout


def test_pyright_sees_the_names_and_their_arguments(tmp_path):
    output = checked(tmp_path, "pyright", "--outputjson", "--pythonpath", sys.executable)
    found = json.loads(output)["generalDiagnostics"]
    errors = {each["range"]["start"]["line"] + 1 for each in found if each["severity"] == "error"}
    assert errors == FAULTY_LINES
    revealed = [each["message"] for each in found if each["severity"] == "information"]
    assert [re.search(r'is "(\w+)', each)[1] for each in revealed] == ["Fit", "Series"]


def test_mypy_sees_the_names_and_their_arguments(tmp_path):
    output = checked(tmp_path, "mypy")
    assert set(map(int, re.findall(r"script.py:(\d+): error", output))) == FAULTY_LINES
    assert 'Revealed type is "panelreg.results.fit.Fit"' in output
