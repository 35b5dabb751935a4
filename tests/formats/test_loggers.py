"""Sensor files as loggers write them must give their own times and values, with no options."""

import struct
from datetime import datetime, timedelta

import edfio
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import tapdata
from tapdata.formats.source import identify, read_raw
from tapdata.plugins import Source

TIME_S = np.arange(400) / 100
_RNG = np.random.default_rng(0)
DOWN = np.array([0.6, 0.0, -0.8])
SHAKE = (np.sin(19 * TIME_S)[:, None] * [0.2, 0.3, 0.1] + _RNG.normal(0, 0.01, (400, 3))).round(4)
ACC = DOWN + SHAKE
GYRO = (np.cos(19 * TIME_S)[:, None] * [80, -20, 5] + _RNG.normal(0, 1, (400, 3))).round(3)
ONES = np.ones(400)


def text(head, *columns, delimiter=",", decimal=".", end=""):
    def cell(value):
        return value if isinstance(value, str) else f"{value:.17g}".replace(".", decimal)

    flat = [one for own in columns for one in (own.T if np.ndim(own) == 2 else [own])]
    rows = "".join(delimiter.join(map(cell, row)) + "\n" for row in zip(*flat, strict=True))
    return lambda path: path.write_text(head + rows + end, "utf-8")


def dated(form, start=datetime(2024, 2, 1, 23, 59, 58)):
    times = (start + timedelta(milliseconds=10 * n) for n in range(400))
    return [one.strftime(form).format(ms=one.microsecond // 1000) for one in times]


def version_73(path):
    """FieldTrip's structure with two adjoining trials, laid out as MATLAB does in HDF5."""
    with h5py.File(path, "w", userblock_size=512) as file:

        def put(name, values, kind):
            file[name] = values
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
            return file[name].ref

        def cell(name, items, kind):
            refs = [put(f"#refs#/{name}{n}", item, kind) for n, item in enumerate(items)]
            put(f"data/{name}", np.array([refs], h5py.ref_dtype), "cell")

        cell("label", [np.array([[ord(letter)] for letter in f"acc_{axis}"], "u2") for axis in "xyz"], "char")
        cell("trial", [ACC[:150], ACC[150:]], "double")
        cell("time", [TIME_S[:150, None], TIME_S[:250, None]], "double")
        put("data/sampleinfo", np.array([[1.0, 151], [150, 400]]), "double")
        file["data"].attrs["MATLAB_class"] = np.bytes_("struct")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def poly5(version=203, counted=400, ranges=(0, 1000, 0, 1000), values=ACC):
    def write(path):
        mark = b"POLY SAMPLE FILEversion 2.0%d\r\n\x1a" % (version % 10) + b"\0" * (version == 204)
        head = mark + struct.pack(
            "<H81phhBHi18xiHHH64x", version, b"", 100, 100, 0, 6, counted, 0, 64, 768, 0
        )
        names = (half + axis for axis in (b"X", b"Y", b"Z") for half in (b"(Lo) ", b"(Hi) "))
        blocks = (
            values[first : first + 64].astype("<f4").tobytes().ljust(768, b"\0")
            for first in range(0, 400, 64)
        )
        described = b"".join(struct.pack("<41p4x11p4f64x", name, b"g", *ranges) for name in names)
        path.write_bytes(head + described + b"".join(bytes(86) + block for block in blocks))

    return write


def edf(counted, more=b""):
    def write(path):
        edfio.Edf(
            [edfio.EdfSignal(one, 100, label=name) for name, one in zip("xyz", ACC.T, strict=True)]
        ).write(path)
        content = path.read_bytes()
        path.write_bytes(content[:236] + counted.ljust(8) + content[244:] + more)

    return write


def cwa(path):
    """An AX3's blocks of 80 unpacked samples, in 1/256 g."""
    content = struct.pack("<2sHB31xB", b"MD", 1020, 0, 0x4A).ljust(1024, b"\0")
    for block, first in enumerate(range(0, 400, 80)):
        second = -(-first // 100)
        stamp = 24 << 26 | 2 << 22 | 1 << 17 | 10 << 12 | second
        head = struct.pack(
            "<2sHHIIIHHBBBBhH",
            b"AX",
            508,
            0,
            0,
            block,
            stamp,
            0,
            0,
            0,
            0,
            0x4A,
            0x32,
            100 * second - first,
            80,
        )
        packet = head + (256 * ACC[first : first + 80]).round().astype("<i2").tobytes()
        content += packet + struct.pack("<H", -int(np.frombuffer(packet, "<u2").sum()) % 2**16)
    path.write_bytes(content)


APPLE = ",".join(f"{name}{axis}" for name in ("rotationRate", "gravity", "acceleration") for axis in "XYZ")
XSENS = "Acc_X,Acc_Y,Acc_Z,FreeAcc_X,FreeAcc_Y,FreeAcc_Z,Gyr_X,Gyr_Y,Gyr_Z\n"
# Each file's writer, and the unit that it shows for its gyroscope; None if it has no gyroscope.
FORMS = {
    "phone.csv": (text("", 1.25e15 + 1e9 * TIME_S, ACC, 3 * ONES), None),
    "clock last.txt": (text("", np.arange(400), ACC, 5000 + 1000 * TIME_S, delimiter="\t"), None),
    "spaces.txt": (text("", TIME_S, GYRO, ACC, delimiter="  "), ""),
    "semicolons.csv": (text("# fs = 100\n", ACC, delimiter=";", decimal=","), None),
    "savetxt.txt": (text("# time x y z\n", TIME_S, ACC, delimiter=" "), None),
    "comments.csv": (
        text(
            "# Format: Time(ms),Ax(g),Ay,Az,Gx(°/s),Gy,Gz\nTime,Ax,Ay,Az,Gx,Gy,Gz\n",
            1000 * TIME_S,
            ACC,
            GYRO,
            end="# End\n",
        ),
        "°/s",
    ),
    "preamble.csv": (text("Setting,1\n" * 60 + "Sample rate:,100 Hz\nx,y,z\n", ACC), None),
    "units row.csv": (
        text("time,ax,ay,az,gx,gy,gz\ns,g,g,g,deg/s,deg/s,deg/s\n", TIME_S, ACC, GYRO),
        "deg/s",
    ),
    "own clock.csv": (text("# Sample rate: 90 Hz\nZeit,x,y,z\n", 1000 * TIME_S, ACC), None),
    "cut off.csv": (text("time,x,y,z\n", TIME_S, ACC, end="4.00,0.6"), None),
    "iso.csv": (text("timestamp,x,y,z\n", dated("%Y-%m-%dT%H:%M:%S.%f+01:00"), ACC), None),
    "colons.csv": (text("ts,x,y,z\n", dated("%Y-%m-%d %H:%M:%S:{ms}"), ACC), None),
    "twelve hours.csv": (text("When,x,y,z\n", dated("%m/%d/%Y %I:%M:%S.%f %p"), ACC), None),
    "omgui.csv": (text("", dated("%Y-%m-%d %H:%M:%S.{ms:03}"), ACC), None),
    "dot.csv": (
        text(
            f"sep=,\nOutputRate:,100Hz\n\nPacketCounter,SampleTimeFine,{XSENS}",
            np.arange(400),
            (2**32 - 10**6 + 10**4 * np.arange(400)) % 2**32,
            ACC,
            SHAKE,
            GYRO,
        ),
        "deg/s",
    ),
    "mtw.txt": (
        text(f"// Update Rate: 100.0Hz\nSampleTimeFine,{XSENS}", 100 * np.arange(400), ACC, SHAKE, GYRO),
        "rad/s",
    ),
    "counter.txt": (
        text(
            f"// Update Rate: 100.0Hz\nPacketCounter,SampleTimeFine,{XSENS}",
            (65_500 + np.arange(400)) % 2**16,
            [""] * 400,
            ACC,
            SHAKE,
            GYRO,
        ),
        "",
    ),
    "watch.csv": (
        text(
            f"time,seconds_elapsed,{APPLE}\n",
            1.7e18 + 1e9 * TIME_S,
            TIME_S,
            GYRO,
            ONES[:, None] * DOWN,
            SHAKE,
        ),
        "rad/s",
    ),
    "v73.mat": (version_73, None),
    "resampled.mat": (
        lambda path: savemat(
            path,
            {
                "data": {
                    "hdr": {"Fs": 1000},
                    "label": np.array([*"xyz"], object),
                    "trial": ACC.T,
                    "fsample": 100,
                }
            },
        ),
        None,
    ),
    "204.poly5": (poly5(204), None),
    "interrupted.poly5": (poly5(counted=128), None),
    "uncounted.poly5": (poly5(counted=0), None),
    "ranges.poly5": (poly5(ranges=(-8, 8, 0, 4096), values=(ACC + 8) * 256), None),
    "understated.edf": (edf(b"2"), None),
    "unclosed.edf": (edf(b"-1", bytes(100)), None),
    "ax3.cwa": (cwa, None),
}


def written(name, folder, write=None):
    (write or FORMS[name][0])(folder / name)
    return folder / name


def read(path, **stated):
    return read_raw(path, identify(path, Source("", **stated)), ())


def axes(found, sensor):
    return np.column_stack([found.values[f"{sensor}_{axis}"] for axis in "xyz"])


@pytest.mark.parametrize("name", FORMS)
def test_each_logger_gives_its_times_and_values(name, tmp_path):
    found, gyro_unit = read(written(name, tmp_path)), FORMS[name][1]
    assert found.time_s - found.time_s[0] == pytest.approx(TIME_S, abs=1e-4)
    assert axes(found, "acc") == pytest.approx(ACC, abs=0.002 if "cwa" in name else 1e-4)
    assert len(found.values) == (3 if gyro_unit is None else 6)
    if gyro_unit is not None:
        assert axes(found, "gyro") == pytest.approx(GYRO) and found.units.get("gyro_x", "") == gyro_unit


@pytest.mark.parametrize(
    ("name", "said"),
    [
        (
            "phone.csv",
            "column 1 as the clock, in ns (100 samples a second), and columns 2, 3 and 4 as an acc",
        ),
        ("cut off.csv", "line 402: the last row is cut short"),
        ("interrupted.poly5", "its header counts 128 samples, but it holds 400"),
        ("understated.edf", "its header counts 2 records, but it holds 4"),
    ],
)
def test_what_is_assumed_is_said(name, said, tmp_path, caplog):
    read(written(name, tmp_path))
    assert said in caplog.text


@pytest.mark.parametrize(
    ("name", "write", "message", "stated", "sensor"),
    [
        ("a.csv", text("", TIME_S, GYRO), "state acc_unit or gyro_unit", {"gyro_unit": "deg/s"}, "gyro"),
        ("a.csv", text("", ACC), "State fps", {"fps": 100}, "acc"),
        (
            "a.csv",
            text("", TIME_S, -ACC, ACC),
            "as in column2=acc_x",
            {"channels": tuple((f"column{n}", f"acc_{axis}") for n, axis in enumerate("xyz", 5))},
            "acc",
        ),
        ("Magnetometer.csv", text("time,x,y,z\n", TIME_S, ACC), "by its name", {"acc_unit": "g"}, "acc"),
        (
            "a.mat",
            lambda path: savemat(path, {"acc": ACC, "fs": 100, "emg": {"fs": 2000}}),
            "100 and 2000",
            {"fps": 100},
            "acc",
        ),
    ],
)
def test_the_one_fact_that_is_asked_for_is_enough(name, write, message, stated, sensor, tmp_path):
    path = written(name, tmp_path, write)
    with pytest.raises(tapdata.TapdataError, match=message):
        read(path)
    found = read(path, **stated)
    assert axes(found, sensor) == pytest.approx({"acc": ACC, "gyro": GYRO}[sensor])
    assert found.time_s == pytest.approx(TIME_S)


def test_a_phones_gyroscope_file_is_told_by_its_name(tmp_path):
    path = written("Gyroscope.csv", tmp_path, text("time,z,y,x\n", TIME_S, GYRO[:, ::-1]))
    assert axes(read(path), "gyro") == pytest.approx(GYRO)


@pytest.mark.parametrize(
    ("name", "rate_hz", "skipped", "titles"),
    [
        ("xsens_dot.csv", 60, 11, ["FreeAcc_X"]),
        ("WristMotion.csv", 100, 0, ["accelerationX", "gravityX"]),
        ("wrist_date_time_clock.csv", 100, 0, ["x"]),
        ("tremor_with_comments.csv", 100, 4, ["Ax"]),
    ],
)
def test_a_real_logger_reads_as_pandas_reads_it(name, rate_hz, skipped, titles, shared):
    found = read(path := shared / "formats" / "loggers" / name)
    assert found.values["acc_x"] == pytest.approx(
        pd.read_csv(path, skiprows=skipped)[titles].sum(axis=1), abs=1e-5
    )
    assert 1 / np.median(np.diff(found.time_s)) == pytest.approx(rate_hz, rel=0.01)


def test_real_files_with_no_titles_show_gravity_at_their_known_rate(shared):
    for path in [shared / "formats" / "loggers" / "axivity.cwa", *shared.glob("cloudupdrs/2458/*.csv")]:
        found, g = read(path), 1 if path.suffix == ".cwa" else 9.81
        assert 1 / np.median(np.diff(found.time_s)) == pytest.approx(100, rel=0.02)
        assert np.median(np.linalg.norm(axes(found, "acc"), axis=1)) == pytest.approx(g, rel=0.15)


@pytest.mark.parametrize(
    ("name", "seconds"),
    [
        *((f"{name}.edf", [12]) for name in ("header_says_5", "header_says_0")),
        *(
            ("minus1_partial.edf", [11]),
            ("ft_notime.mat", [12]),
            ("ft2.mat", [12, 12]),
            ("iso_time.csv", [6]),
        ),
    ],
)
def test_each_sensor_case_taps_at_3_hz_throughout(name, seconds, shared):
    trials = tapdata.analyze(shared.parent / "cases" / "sensors" / name, side="left")["trials"]
    assert [len(trial["taps"]) for trial in trials] == pytest.approx(3 * np.array(seconds), abs=1)
    assert [trial["features"]["interval_mean_s"] for trial in trials] == pytest.approx(
        [1 / 3] * len(seconds), rel=0.01
    )
