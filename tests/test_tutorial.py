"""The tutorial's decoder and commands run as written, on fewer shots."""

import json
import os
import pathlib
import re
import subprocess
import sys

import sinter

PAGE = (pathlib.Path(__file__).parents[1] / "docs/tutorial.md").read_text("utf-8")


def blocks(language):
    return re.findall(f"^```{language}\n(.*?)^```", PAGE, flags=re.MULTILINE | re.DOTALL)


def test_the_tutorial_runs_and_its_decoder_loses_as_it_says(tmp_path):
    (tmp_path / "mine.py").write_text(blocks("python")[0])
    script = re.sub(
        r"(?m)^(colour-ptas \w+ \$mine .*)$", r"\1 --max_shots 2000 --processes 1", "".join(blocks("sh"))
    )
    path = f"{pathlib.Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(["bash", "-ec", script], cwd=tmp_path, env=os.environ | {"PATH": path}, check=True)

    assert {file.name for file in tmp_path.glob("*.png")} == {"mine.png", "worst.png"}
    rows = sinter.read_stats_from_csv_files(tmp_path / "mine.csv")
    failures = {name: sum(row.errors for row in rows if row.decoder == name) for name in ("mine", "ptas")}
    assert 0 < 1.5 * failures["ptas"] < failures["mine"]

    cases = [json.loads(line) for line in (tmp_path / "worst_case.jsonl").read_text().splitlines()[1:]]
    fewest = {
        name: min(
            len(case["lightest"]["errors"]) for case in cases if case["decoder"] == name and case["lightest"]
        )
        for name in failures
    }
    assert fewest["mine"] < fewest["ptas"] == 6

    discards = {row.decoder: row.discards for row in sinter.read_stats_from_csv_files(tmp_path / "kept.csv")}
    assert discards["ptas"] == 0 < discards["ptas-gap4"]
