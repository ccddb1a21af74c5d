import collections

import pytest
import sinter

from colour_ptas.tools.results.ledger import open_ledger


def batch(shots, counts=None):
    metadata = {"d": 5, "p": 0.05, "noise": "bitflip"}
    return sinter.TaskStats("a" * 64, "ptas", metadata, shots, 1, 0, 0.000123, collections.Counter(counts))


@pytest.mark.parametrize("counts", [None, {"unproved": 1}])
def test_a_file_cut_at_any_byte_keeps_its_whole_rows_and_nothing_else(tmp_path, counts):
    path = tmp_path / "sweep.csv"
    with open_ledger(str(path)) as ledger:
        ledger.add(batch(10, counts))
        ledger.add(batch(200, counts))
    data = path.read_bytes()
    _, first, second = (index for index, byte in enumerate(data) if byte == ord("\n"))
    for cut in range(len(data) + 1):
        if counts and data[:cut].endswith(b'}",') and cut < first:
            continue  # nothing in the file shows that this row was to have counts
        path.write_bytes(data[:cut])
        with open_ledger(str(path)) as ledger:
            ledger.add(batch(3000, counts))
        (total,) = sinter.read_stats_from_csv_files(path)
        assert total.shots == 3000 + 10 * (cut >= first) + 200 * (cut >= second)
        assert total.custom_counts["unproved"] == (total.errors if counts else 0)
        assert total.seconds == pytest.approx(0.000123 * total.errors)
        assert ledger.totals == {total.strong_id: total}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("ending", ["\r\n", "", "\r\n    70,"])
def test_a_file_saved_on_windows_is_resumed_in_its_own_encoding(tmp_path, encoding, ending):
    path = tmp_path / "sweep.csv"
    path.write_bytes(f"{sinter.CSV_HEADER}\r\n{batch(10).to_csv_line()}{ending}".encode(encoding))
    with open_ledger(str(path)) as ledger:
        ledger.add(batch(200))
    with open(path, encoding=encoding) as file:
        assert [total.shots for total in sinter.read_stats_from_csv_files(file)] == [210]


@pytest.mark.parametrize(
    "data",
    [
        b"my thesis",
        b"12345",
        b"a,b\n1,2\n",
        b"\x89PNG\r\n\x1a\n",
        bytes(1 << 17),
        sinter.CSV_HEADER.replace(",", ";").encode() + b"\n",
        sinter.CSV_HEADER.encode() + b",notes\n",
        f"{sinter.CSV_HEADER}\n10,1,0\n{batch(10).to_csv_line()}\n".encode(),
        f"{sinter.CSV_HEADER}\n{batch(10).to_csv_line()}\na note of mine".encode(),
    ],
    ids=range(9),
)
def test_any_other_file_is_refused_and_left_alone(tmp_path, data):
    path = tmp_path / "other.csv"
    path.write_bytes(data)
    with pytest.raises(ValueError, match=r"other\.csv: .*unchanged"), open_ledger(str(path)):
        pass
    assert path.read_bytes() == data


def test_a_second_writer_is_refused_even_through_a_link(tmp_path):
    path, link = tmp_path / "sweep.csv", tmp_path / "link.csv"
    link.symlink_to(path)
    with open_ledger(str(path)), pytest.raises(ValueError, match="Another sweep"), open_ledger(str(link)):
        pass
    with open_ledger(str(link)) as ledger:
        assert ledger.totals == {}
