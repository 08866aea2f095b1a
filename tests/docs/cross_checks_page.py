"""Writes docs/cross-checks.md from the fixtures: `python -m tests.docs.cross_checks_page`."""

import json
import re
from collections import Counter

from tests.reference import FIXTURES

PAGE = FIXTURES.parent.parent / "docs" / "cross-checks.md"
OWN = "separate computation"
ORDER = ("Stata", "SAS", "R", OWN)

INTRODUCTION = """\
# Cross-checks

<!-- Written by `python -m tests.docs.cross_checks_page`. Change the fixtures, not this page. -->

The tests compare panelreg with these {total} reference cases, kept in `tests/fixtures/`:
{counts}.

Stata and SAS were not run. Their figures were published by others, and a case passes if each
agrees to half a unit of its last printed digit, plus the tolerance shown, if any. Such a tolerance
mostly allows for a copy of the data in another precision. The evidence is of three kinds:

- *log*: printed output;
- *stored*: results that a script wrote to a file;
- *quoted*: figures given in a text or in another package's tests, without the output.

A command marked † was inferred, since its source does not show it. A case named `.log` or `.smcl`
is a log laid out for the tests around published figures, and goes through `crosscheck`.

R's figures were computed with the package named. A separate computation follows the method's
definition and shares no code with panelreg; it checks the arithmetic, not the reading of the
method. [Running and checking Stata](stata.md#what-was-not-checked) lists what no case covers.

| case | program | command or model | data | source |
| --- | --- | --- | --- | --- |
"""


def all_cases():
    files = [*sorted(FIXTURES.glob("*.json")), *sorted(FIXTURES.glob("stata_logs/*.json"))]
    found = [case for file in files for case in json.loads(file.read_text(encoding="utf-8"))]
    return sorted(found, key=lambda case: ORDER.index(family(case)))


def program(case):
    named = case.get("software") or case["source"].removeprefix("computed with ")
    if named.startswith("independent"):
        return OWN
    if named.startswith("Python"):
        return OWN
    return named if named.startswith(("R ", "SAS")) else "Stata"


def family(case):
    return "R" if program(case).startswith("R ") else program(case)


def model(case):
    if "command" in case:
        return f"`{case['command']}`" + " †" * bool(case.get("command_inferred"))
    if "formula" not in case:
        return f"`{case['function']}`" if "function" in case else "a whole log"
    options = case.get("options", {})
    keys = ("model", "method", "family", "vcov")
    shown = [options[key] for key in keys if key in options]
    return ", ".join([f"`{case['formula']}`", *shown])


def source(case):
    if family(case) == "R":
        return "computed in R"
    is_peer = case.get("software", "").startswith("Python")
    text = case.get("source", case["software"] if is_peer else "NumPy, from the definitions")
    text = re.sub(r"https?://\S+", lambda address: f"<{address[0]}>", text).replace("*", r"\*")
    remarks = [f"*{case['evidence']}*"] if "evidence" in case else []
    remarks += [f"relative tolerance {case['rtol']:g}"] if "rtol" in case else []
    remarks += [f"{key} within {size:g}" for key, size in case.get("atol", {}).items()]
    return "; ".join([text, *remarks])


def row(case):
    data = case["data"]["name"] if "data" in case else "published estimates"
    data = data if "/" in data or "data" not in case else f"{case['data']['package']}/{data}"
    cells = (case["id"], program(case), model(case), data, source(case))
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |\n"


def page():
    found = all_cases()
    counts = Counter(map(family, found))
    listed = "{} from Stata, {} from SAS, {} from R and {} from separate computations".format(
        *(counts[name] for name in ORDER)
    )
    return INTRODUCTION.format(total=len(found), counts=listed) + "".join(map(row, found))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
