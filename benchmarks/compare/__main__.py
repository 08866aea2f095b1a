"""Seeded random panels and models against R's fixest: `make compare`.

The exit status is 1 if any disagreement has no known reason.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np

import panelreg as pr
from benchmarks.compare.cases import convention, draw_case, draw_panel
from benchmarks.compare.verdicts import AGREE, verdict

CASES_OF_A_PANEL = 10


def our_fit(case: dict, data) -> pr.Fit | str:
    """Return the fit, or the text of its refusal."""
    fitting = {None: pr.feols, "negbin": pr.fenegbin}.get(family := case["family"])
    fitting = fitting or partial(pr.feglm, family=family)
    try:
        return fitting(
            case["formula"],
            data,
            vcov=case["vcov"],
            **({"offset": case["offset"]} if family else {}),
            panel=("firm", "year"),
            weights=case["weights"] and case["weights"][1:],
            subset=case["subset"] and case["subset"][1:],
            singletons="keep" if case["singletons"] == "none" else "drop",
            convention=convention(case),
        )
    except pr.PanelregError as error:
        return str(error)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=3000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore", pr.PanelregWarning)
    rng, cases, panels = np.random.default_rng(options.seed), [], {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for number in range(options.cases):
            if (file := f"{number // CASES_OF_A_PANEL}.csv") not in panels:
                panels[file] = draw_panel(rng)
                panels[file].to_csv(folder / file, index=False)
            cases.append({**draw_case(rng, panels[file]), "file": file})
        (folder / "cases.json").write_text(json.dumps(cases))
        subprocess.run(["Rscript", Path(__file__).with_name("fixest.R"), folder], check=True)
        answers = (folder / "fixest.jsonl").read_text().splitlines()
    counts, families = Counter(), Counter()
    for case, answer in zip(cases, map(json.loads, answers), strict=True):
        found, detail = verdict(case, our_fit(case, panels[case["file"]]), answer)
        counts[found or "UNEXPLAINED"] += 1
        if found == AGREE:
            families[case["family"] or "linear"] += 1
        if not found:
            print(detail, json.dumps(case))
    for found, count in counts.most_common():
        print(f"{count:6,}  {found}")
    print("Agreeing:", ", ".join(f"{count:,} {name}" for name, count in families.most_common()))
    return int(counts["UNEXPLAINED"] > 0 or not counts[AGREE])


sys.exit(main())
