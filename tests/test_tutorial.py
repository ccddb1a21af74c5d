"""The commands of the walkthroughs run as written, on fewer shots."""

import csv
import json
import os
import pathlib
import re
import subprocess
import sys

import sinter

DOCS = pathlib.Path(__file__).parents[1] / "docs"


def blocks(page, language):
    return re.findall(
        f"^```{language}\n(.*?)^```", (DOCS / page).read_text("utf-8"), flags=re.MULTILINE | re.DOTALL
    )


def run_page(page, folder, more_flags):
    """``more_flags`` maps a pattern for a command to the flags that make it quick."""
    script = "".join(blocks(page, "sh")).replace("\\\n", "")
    for command, flags in more_flags.items():
        script = re.sub(rf"(?m)^(colour-ptas {command} .*)$", rf"\1 {flags} --processes 1", script)
    path = f"{pathlib.Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(["bash", "-ec", script], cwd=folder, env=os.environ | {"PATH": path}, check=True)


def test_the_study_of_a_noisy_memory_ends_in_a_lambda_and_two_figures(tmp_path):
    # Replicas are quicker at a higher p.
    run_page(
        "circuits.md",
        tmp_path,
        {"sweep": "--max_shots 500", "estimate": "--probabilities 0.002 --max_errors 1"},
    )

    assert {file.name for file in tmp_path.glob("*.pdf")} == {"threshold.pdf", "lambda.pdf"}
    rates, fits = (
        list(csv.DictReader((tmp_path / "tables" / name).read_text().splitlines()))
        for name in ("rates.csv", "lambda.csv")
    )
    assert rates[-1]["method"] == "splitting"
    assert [fit["per"] for fit in fits] == ["round"]
    assert 2 < float(fits[0]["lambda"]) < 4


def test_the_tutorial_runs_and_its_decoder_loses_as_it_says(tmp_path):
    (tmp_path / "mine.py").write_text(blocks("tutorial.md", "python")[0])
    run_page("tutorial.md", tmp_path, {r"\w+ \$mine": "--max_shots 2000"})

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
