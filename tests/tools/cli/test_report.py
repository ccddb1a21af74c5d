import io
import re

import pytest
import sinter
from scipy import stats

from colour_ptas.tools.cli import main
from colour_ptas.tools.reports.plots import report_figure
from colour_ptas.tools.reports.rates import Rate, gather
from colour_ptas.tools.results.ledger import read_results


def row(d=5, p=0.05, shots=1000, errors=20, *, decoder="ptas", discards=0, tag="", **metadata):
    metadata = {"d": d, "p": p, "noise": "bitflip"} | metadata
    key = f"{decoder}-{sorted(metadata.values(), key=str)}{tag}".replace(",", "")
    return sinter.TaskStats(key, decoder, metadata, shots, errors, discards, 0.5)


def csv(*rows):
    return "".join(f"{line}\n" for line in [sinter.CSV_HEADER, *(row.to_csv_line() for row in rows)])


CLEAN = csv(row(), row(errors=30), row(9, errors=0), row(decoder="restriction", errors=80))


@pytest.fixture
def report(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(data, *flags):
        (tmp_path / "in.csv").write_bytes(data.encode() if isinstance(data, str) else data)
        return main(["report", "in.csv", *flags]), *capsys.readouterr()

    return run


def test_the_table_sums_batches_and_shows_limits_and_times(report):
    status, out, err = report(CLEAN)
    assert (status, err) == (0, "")
    assert re.search(r"5 +0.05 +2.50e-02 \+-14% +8.00e-02 \+-11%", out)
    assert re.search(r"9 +0.05 +<2.99e-03 +-\n", out)
    assert re.search(r"5 +0.05 +500 +500\n", out)


def test_our_reader_agrees_with_sinter():
    assert list(read_results(CLEAN).totals.values()) == sinter.read_stats_from_csv_files(io.StringIO(CLEAN))


@pytest.mark.parametrize(("errors", "shots"), [(1, 50), (7, 1000), (500, 1000), (30, 30)])
def test_intervals_agree_with_scipy(errors, shots):
    rate = Rate("ptas", "bitflip", 5, 0.1, shots, errors, 0)
    level = stats.norm.cdf(1) - stats.norm.cdf(-1)
    assert rate.interval == pytest.approx(
        tuple(stats.binomtest(errors, shots).proportion_ci(level, "wilson"))
    )
    assert stats.binom.pmf(0, shots, rate.upper_limit) == pytest.approx(0.05)


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.rstrip("\n"),
        CLEAN + "\n,,,,,,,\n" + csv(),
        re.sub(r',(?!"")', ";", CLEAN),
    ],
    ids=["bom", "utf16", "crlf", "no final newline", "blank rows and a second header", "semicolons"],
)
def test_files_as_people_save_them(report, data):
    assert report(data) == report(CLEAN)


def test_an_unfinished_last_line_is_left_out_with_a_warning(report):
    status, out, err = report(CLEAN + row().to_csv_line()[:-9])
    assert (status, out) == report(CLEAN)[:2]
    assert "in.csv: The last line is unfinished" in err


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("", "empty"),
        (csv(), "no rows"),
        ("name,age\nAda,36\n", "not a sinter CSV"),
        (b"\x89PNG\r\n\x1a\n\0\0", "text"),
        (CLEAN.replace("1000", "many", 1), "Line 2: shots must be a whole number"),
        (CLEAN.replace("1000", "1.000", 1), "Line 2: shots must be a whole number"),
        (CLEAN.replace("      1000", "####", 1), "Line 2: shots must be a whole number"),
        (CLEAN.replace("1000", "10", 1), "Line 2: 20 errors"),
        (CLEAN.replace("0.500", "nan", 1), "Line 2: seconds"),
        (CLEAN.replace("}", "", 1), "Line 2: json_metadata is not valid JSON"),
        (CLEAN.replace(",ptas,", ",other,", 1), "Line 3: An earlier row has this id"),
    ],
)
def test_a_bad_file_gets_one_line_and_replaces_no_plot(report, tmp_path, data, cause):
    (tmp_path / "old.png").write_text("old")
    status, out, err = report(data, "--out", "old.png")
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert "in.csv: " in err
    assert cause in err
    assert (tmp_path / "old.png").read_text() == "old"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["missing.csv"], "missing.csv: No such file"),
        (["--out", "in.csv"], "must end in .png"),
        (["--out", "nowhere/plot.png"], "does not exist"),
        (["--decoders", "ptsa"], "There are ptas, restriction"),
        (["--p_range", "0.1", "0.2"], "No row has a p from 0.1 to 0.2"),
        (["--time_at", "0.3"], "There are 0.05"),
    ],
)
def test_bad_flags(report, flags, cause):
    status, out, err = report(CLEAN, *flags)
    assert (status, out) == (1, "")
    assert cause in err


def test_rows_can_be_selected(report):
    assert report(CLEAN, "--decoders", "ptas", "--distances", "5") == report(csv(row(), row(errors=30)))
    assert report(csv(row(), row(p=0.06), row(p=0.2)), "--p_range", "0.1", "0.2") == report(csv(row(p=0.2)))


def test_discarded_shots_count_for_time_but_not_for_the_rate():
    (rate,) = gather([row(discards=600)])
    assert (rate.value, rate.seconds_per_shot) == (20 / 400, 0.5 / 1000)


def test_other_metadata_split_curves_only_where_they_tell_rows_apart():
    rates = gather([row(5, q=19, r=1), row(7, q=37, r=1), row(5, q=19, r=3)])
    assert [(rate.noise, rate.distance) for rate in rates] == [
        ("bitflip, r=1", 5),
        ("bitflip, r=1", 7),
        ("bitflip, r=3", 5),
    ]


@pytest.mark.parametrize(("multiple", "name"), [(1, "r=d"), (3, "r=3d")])
@pytest.mark.parametrize("extra", [row(5, 0.1, r=2), row(5, 0.2, r=2)], ids=["same p", "another p"])
def test_an_extra_number_of_rounds_leaves_the_threshold_as_it_was(report, multiple, name, extra):
    curves = [
        row(d, p, 10**5, round(20_000 * (p / 0.1) ** (d / 4)), r=multiple * d)
        for d in (5, 7, 9)
        for p in (0.09, 0.1, 0.11)
    ]
    alone = report(csv(*curves))[1]
    assert re.search(r"ptas +(10\.0|9\.9)\d*% \+-", alone)
    assert alone.replace("bitflip noise", f"bitflip noise, {name}") in report(csv(*curves, extra))[1]


@pytest.mark.parametrize(
    ("points", "expected"),
    [
        ([(3, 3), (5, 5), (7, 5)], [("r=5", 5), ("r=5", 7), ("r=d", 3), ("r=d", 5)]),
        ([(3, 3), (5, 5), (7, 2)], [("r=2", 7), ("r=d", 3), ("r=d", 5)]),
    ],
)
def test_a_point_joins_every_series_of_rounds_that_it_fits(points, expected):
    rates = gather([row(d, r=rounds) for d, rounds in points])
    assert [(rate.noise.removeprefix("bitflip, "), rate.distance) for rate in rates] == expected


def test_names_that_look_alike_get_a_warning():
    with pytest.warns(UserWarning, match="'PTAS' and 'ptas' look alike"):
        assert len(gather([row(), row(decoder="PTAS")])) == 2


def test_a_point_without_failures_is_drawn_as_an_upper_limit():
    rates = gather([row(p=0.01, errors=0), row()])
    axes = report_figure(rates).axes[-1]
    (limit,) = [line for line in axes.lines if line.get_marker() == "v"]
    assert limit.get_xydata().tolist() == [[0.01, rates[0].upper_limit]]
    assert axes.get_ylim()[0] < rates[0].upper_limit
    (bars,) = axes.containers[0].lines[2]
    assert bars.get_segments()[1][:, 1] == pytest.approx(rates[1].interval)


def test_a_lone_point_that_always_failed_in_no_time_is_still_reported(report, tmp_path):
    status, out, err = report(csv(row(errors=1000).with_edits(seconds=0.0)), "--out", "a.pdf", "--no_curves")
    assert (status, err.count("\n")) == (0, 1)
    assert "1.00e+00" in out
    assert "too short" in out
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")


def test_names_stay_text(report, tmp_path):
    name = r"_a$\nosuchcommand$"
    data = csv(row(decoder=name, noise="$x^$"), row(p=0, errors=0, decoder="red\x1b[31m", noise="$x^$"))
    status, out, _ = report(data, "--out", "plot.svg")
    assert status == 0
    assert "\x1b" not in out
    assert (tmp_path / "plot.svg").read_text().count(f"<!-- {name} -->") == 2  # legend and title


@pytest.mark.parametrize(
    ("stored", "asked"), [("depolarising", "depolarizing"), ("depolarizing", "depolarising")]
)
def test_a_noise_is_picked_by_either_spelling_unless_the_rows_have_both(report, stored, asked):
    alone = report(csv(row(noise=stored)))
    assert report(csv(row(), row(noise=stored)), "--noise", asked) == alone
    assert report(csv(row(noise=asked), row(noise=stored)), "--noise", stored) == alone


def test_only_lambda_prints_no_other_table(report):
    falling = csv(*(row(d, shots=10**6, errors=10**6 >> d) for d in (3, 5, 7)))
    heading, table = report(falling, "--only_lambda")[1].split("\n\n")
    assert heading.startswith("Lambda per shot, bitflip noise")
    assert table.splitlines()[1].split()[:3] == ["ptas", "0.05", "4.000"]
    assert report(CLEAN, "--only_lambda")[1].startswith("No Lambda, bitflip noise")
