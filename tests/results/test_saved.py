import dataclasses
import json
import math
import pickle
from collections.abc import Mapping

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import panelreg as pr
from panelreg.results import saved
from panelreg.results.fit import record_of
from panelreg.results.json_values import PLAIN
from panelreg.results.record import Record

FORMULAS = [
    "y ~ x1*x2 + i(year, treat, ref=2003) | firm + year | vcov(cluster(firm, year))",
    "y ~ 1 | firm",
    "y ~ x2 | firm | x1 ~ z | vcov(hetero)",
    "y ~ x1 + x2 | re(firm)",
    "y ~ x1 + x2 | fm(year)",
    "y ~ x1 + x2 | mg(firm)",
    "y ~ x1 + x2 | region | vcov(cr2(region))",
    "reghdfe y c.x1##c.x2 ib2003.year, absorb(firm) vce(cluster firm)",
    "y ~ x1 + x2 | vcov(dk(2, time=year))",
]


def exactly(value):
    """Return something that compares equal only for the same types, order and bits."""
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if isinstance(value, Mapping):
        return [(key, exactly(each)) for key, each in value.items()]
    if dataclasses.is_dataclass(value):
        return exactly(vars(value))
    return repr(value.item() if isinstance(value, np.generic) else value)


def refuse(token):
    raise AssertionError(f"{token} is not JSON")


@pytest.fixture(scope="module")
def content(within, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "m.json"
    within.save(path)
    return json.loads(path.read_text())


@pytest.mark.filterwarnings("ignore::panelreg.PanelregWarning")
@pytest.mark.parametrize("formula", FORMULAS)
def test_a_fit_comes_back_bit_for_bit(formula, panel, tmp_path):
    is_stata = "~" not in formula
    fit = pr.stata(formula, panel) if is_stata else pr.feols(formula, panel)
    fit.save(tmp_path / "m.json")
    # Sorting the keys, as many JSON tools do, must change nothing.
    content = json.loads((tmp_path / "m.json").read_text(), parse_constant=refuse)
    (tmp_path / "sorted.json").write_text(json.dumps(content, sort_keys=True), encoding="utf-16")
    for name in ("m.json", "sorted.json"):
        loaded = pr.load(tmp_path / name)
        assert exactly(record_of(loaded, "")) == exactly(record_of(fit, ""))
        assert fit.coef().index[0] in str(loaded) if is_stata else str(loaded) == str(fit)
        assert str(pr.etable([loaded, fit], constant=True)) == str(
            pr.etable([fit] * 2, constant=True)
        )


def test_the_format_covers_every_field_of_the_record():
    """A new field of Record needs a key in saved.KEYS, with required=False."""
    fields = [field.name for field in dataclasses.fields(Record)]
    assert sorted(key.attribute for key in saved.KEYS) == sorted(fields)


@given(
    st.recursive(
        st.none()
        | st.booleans()
        | st.integers()
        | st.floats()
        | st.sampled_from(["nan", "é\0\ud800"]),
        lambda inner: st.lists(inner).map(tuple) | st.dictionaries(st.just("float"), inner),
        max_leaves=4,
    )
)
def test_any_statistic_is_kept(value):
    text = json.dumps(PLAIN.write(value), allow_nan=False)
    assert repr(PLAIN.read(json.loads(text))) == repr(value)


def test_tests_work_and_what_needs_rows_is_refused(within, tmp_path):
    within.save(tmp_path / "m.json")
    loaded = pickle.loads(pickle.dumps(pr.load(tmp_path / "m.json")))
    assert (
        loaded.test("x1 = x2", "_cons = 0").statistic == within.test("x1 = x2", "_cons").statistic
    )
    assert loaded.lincom("x1 + 2*x2").equals(within.lincom("x1 + 2*x2"))
    for call in (loaded.resid, loaded.predict, loaded.fixef, lambda: pr.etable(loaded, vcov="iid")):
        with pytest.raises(pr.PanelregError, match="saved fit"):
            call()
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == (tmp_path / "m.json").read_bytes()


def test_the_file_holds_no_rows_or_identifiers(df, tmp_path):
    data = df.assign(firm="secret" + df.firm.astype(str))
    pr.feols("y ~ x1 | firm", data, cluster="firm").save(tmp_path / "m.json")
    text = (tmp_path / "m.json").read_text()
    assert "secret" not in text
    assert len(text) < 3000


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "newer .* Upgrade"),
        ({"format_version": "1"}, "damaged"),
        ({"format": "other"}, "not a saved fit"),
        ({"coefficients": [1.0]}, "do not pair off"),
        ({"names": ["x1", "x1"]}, "do not pair off"),
        ({"coefficients": [1.0, "2"]}, "in 'coefficients', '2' is not a number"),
        ({"coefficients": [1.0, 10**400]}, "too large"),
        ({"covariance": [[1.0, 0.0], [0.0]]}, "in 'covariance'"),
        ({"covariance": [[1.0]]}, "does not fit 2"),
        ({"covariance": [[1.0, 0.5], [0.0, 1.0]]}, "not symmetric"),
        ({"statistics": []}, "counts of observations"),
        ({"clusters": [["firm", -1]]}, "negative"),
    ],
)
def test_a_changed_file_is_explained(content, change, message, tmp_path):
    (tmp_path / "m.json").write_text(json.dumps(content | change))
    with pytest.raises(pr.PanelregError, match=message):
        pr.load(tmp_path / "m.json")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty"),
        (b"y,x\n1,2\n", "not a saved fit"),
        (b'{"a": 1}', "not a saved fit"),
        (b"{\xff\xfe", "not a saved fit"),
        (pickle.dumps({"format": "panelreg fit"}), "not a saved fit"),
        (b'{"format": "panelreg fit", "format_version": 1, "na', "cut short"),
        (b'{"format": "panelreg fit", "format_version": 1}', "lacks 'formula'"),
        pytest.param(b'{"format": "panelreg fit", "a":' + b"[" * 10**5, "damaged", id="deep"),
    ],
)
def test_other_files_are_explained(data, message, tmp_path):
    (tmp_path / "m.json").write_bytes(data)
    with pytest.raises(pr.PanelregError, match=message):
        pr.load(tmp_path / "m.json")


def test_bad_paths_are_explained(within, tmp_path):
    for call in (pr.load, within.save):
        for path in (tmp_path / "absent" / "m.json", tmp_path, 0):
            with pytest.raises(pr.PanelregError, match="path|folder"):
                call(path)


def test_text_in_a_file_is_not_run_and_unknown_keys_are_ignored(content, tmp_path):
    code = f"__import__('pathlib').Path({str(tmp_path / 'ran')!r}).touch()"
    change = {"formula": f"y ~ {code}", "names": [code, "x2"], "added_later": 1}
    (tmp_path / "m.json").write_text(json.dumps(content | change))
    fit = pr.load(tmp_path / "m.json")
    assert code in str(pr.etable(fit))
    assert math.isfinite(fit.test("x2").statistic)
    assert not (tmp_path / "ran").exists()


@settings(max_examples=100)
@given(
    key=st.sampled_from([key.name for key in saved.KEYS]),
    value=st.sampled_from(
        [
            None,
            True,
            -1,
            0.5,
            "a",
            [],
            {},
            [[]],
            [None],
            ["a", "b"],
            [["x1", []]],
            [["a", "b"]],
            [{}],
        ]
    ),
)
def test_a_damaged_file_gives_an_error_or_a_working_fit(content, tmp_path_factory, key, value):
    path = tmp_path_factory.getbasetemp() / "damaged.json"
    path.write_text(json.dumps(content | {key: value}))
    try:
        fit = pr.load(path)
    except pr.PanelregError:
        return
    assert "x1" in str(fit)
    assert "x1" in pr.etable(fit, constant=True).to_latex()
