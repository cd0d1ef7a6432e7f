"""Seeded properties of the readers."""

import contextlib
import csv
import io
import warnings
from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import msbirth
from files.helpers import HEADER, VERSION_1, read, scans, scene, sensor, written
from msbirth import files
from msbirth.files._names import as_text, from_text

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=80)
TITLES = ["time", "sensor", "bearing", "range", "note"]

names = st.text(st.characters(categories=["L", "N", "P", "S"]) | st.sampled_from("=+-@',;\"#% "))
names = names.map(from_text).filter(bool)
detections = st.lists(
    st.tuples(
        st.integers(0, 5),
        st.integers(0, 1),
        st.integers(-1_799_999, 1_799_999).map(lambda n: n / 10_000),
        st.floats(0, 1e7),
    ),
    min_size=1,
    max_size=12,
)
damage = st.lists(
    st.tuples(
        st.integers(0, 2_000),
        st.integers(0, 6),
        st.binary(max_size=3)
        | st.sampled_from([*'",;\t\n#=[]{}.-e( ', "inf", "nan", "1e400", "true", "1:2"]).map(
            str.encode
        ),
    ),
    min_size=1,
    max_size=3,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


@seeded
@given(
    rows=detections,
    sensors=st.lists(names, min_size=2, max_size=2, unique=True),
    order=st.permutations(range(5)),
    delimiter=st.sampled_from(",;\t"),
    mark=st.sampled_from(".,"),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    dated=st.booleans(),
    title=st.sampled_from(["", "Trial 4, second day", "# time of sensor reports"]),
    note=st.text(st.characters(codec="utf-8", exclude_characters="\0\r"), max_size=6),
)
def test_any_mix_of_dialects_gives_the_rows(
    folder,
    rows,
    sensors,
    order,
    delimiter,
    mark,
    ending,
    encoding,
    quoting,
    case,
    dated,
    title,
    note,
):
    text = io.StringIO(newline="")
    text.write(title + ending)
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\r\n", quoting=quoting)
    writer.writerow([case(TITLES[index]) for index in order])
    for time, owner, bearing, distance in rows:
        stamp = datetime.fromtimestamp(time, UTC).isoformat() if dated else time
        numbers = (f"{bearing % 360:.4f}", f"{distance:.17e}")
        cells = [stamp, as_text(sensors[owner]), *(n.replace(".", mark) for n in numbers), note]
        writer.writerow([cells[index] for index in order])
    content = text.getvalue().replace("\r\n", ending).encode(encoding)
    times = range(min(row[0] for row in rows), max(row[0] for row in rows) + 1)
    assert read(folder, content, scene(*map(sensor, sensors))) == [
        (time, [[[*row[2:]] for row in rows if row[:2] == (time, owner)] for owner in (0, 1)])
        for time in times
    ]


@seeded
@given(rows=detections, data=st.data())
def test_a_bad_cell_is_found_where_it_is(folder, rows, data):
    cells = [[time, "ab"[owner], bearing, distance] for time, owner, bearing, distance in rows]
    row, column = data.draw(st.integers(0, len(rows) - 1)), data.draw(st.integers(0, 3))
    cells[row][column] = data.draw(st.sampled_from(["", "inf", "NaN", "oops", "#REF!", "1.2.3"]))
    content = HEADER + "".join(",".join(map(str, line)) + "\n" for line in cells)
    with pytest.raises(msbirth.InputError, match=f"line {row + 2}, column '{TITLES[column]}'"):
        scans(folder, content)


@seeded
@given(name=names)
def test_a_written_name_is_never_a_formula_and_reads_back(name):
    assert as_text(name)[0] not in "=+-@"
    assert from_text(as_text(name)) == name


@pytest.mark.parametrize("name", ["scene.toml", "detections.csv", "poses.csv", "truth.csv"])
@seeded
@given(edits=damage)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(folder, name, edits):
    content = bytearray((VERSION_1 / name).read_bytes())
    for start, length, insert in edits:
        start %= len(content)
        content[start : start + length] = insert
    paths = {path.name: path for path in VERSION_1.iterdir()}
    paths[name] = written(folder / name, bytes(content))
    with warnings.catch_warnings(), contextlib.suppress(msbirth.InputError):
        warnings.simplefilter("ignore", files.InputWarning)
        assert files.read_truth(paths["truth.csv"]) is not None
        models = files.load_scene(paths["scene.toml"])
        for scan in files.read_scans(
            models, paths["detections.csv"], paths["poses.csv"]
        ).occupied():
            assert all(
                abs(values).sum() < 1e60 for values in scan.measurements if values is not None
            )
