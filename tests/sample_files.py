"""The contents of files for the tests to read, and ways to write and compare them."""

import io
import warnings
import zipfile
from pathlib import Path

import hdf5storage
import numpy as np
import openpyxl
from scipy.io import savemat

from femto_env import InstanceBatch, Scenario
from tests.instances import CASES, case

SUFFIXES = ["json", "npz", "mat", "csv"]
TABLE = (CASES / "mixed.csv").read_text()
HEADER, *ROWS = TABLE.splitlines()
FIELDS = vars(case("mixed"))
INPUTS = Path(__file__).parent / "inputs"
RNG = np.random.default_rng(0)
CHANNELS = {
    f"{name}_channel": RNG.normal(size=(*shape, 2)) @ [1, 1j]
    for name, shape in {"own": (5, 2, 3, 4), "macro": (5, 2, 3, 4), "cross": (5, 2, 4)}.items()
}
POWERS = {"macro_power": 0.5, "noise_power": 0.1, "interference_cap": 2.0, "power_cap": [1.0, 3.0]}
TRACE = InstanceBatch(
    sinr_gain=abs(CHANNELS["own_channel"]) ** 2 / (0.5 * abs(CHANNELS["macro_channel"]) ** 2 + 0.1),
    cross_gain=abs(CHANNELS["cross_channel"]) ** 2,
    interference_cap=2.0,
    power_cap=[1.0, 3.0],
)
FIRST_RELEASE = Path(__file__).parent / "stored" / "release-1"


def assert_same(found, wanted):
    for name, values in vars(wanted).items():
        np.testing.assert_allclose(getattr(found, name), values, rtol=1e-12, strict=True)


def npz_claiming(shape):
    buffer, header = io.BytesIO(), {"descr": "<f8", "fortran_order": False, "shape": shape}
    with zipfile.ZipFile(buffer, "w") as archive, archive.open("sinr_gain.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, header)
    return buffer.getvalue()


def site_steps(path):
    """Metres east and north from the first site to each of the others."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sites = np.array(Scenario(sites=path).sites)
    return (sites[1:] - sites[0]).ravel().tolist()


# At 48.2°, a degree is 74,317 m eastwards and 111,194 m northwards.
NEXT = [200.7, 122.3]


def workbook(path, rows):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the survey"])
    sheet = book.create_sheet()
    for row in rows:
        sheet.append(row)
    book.save(path)
    return path


def saved(path, content, kind):
    if kind == "npz":
        np.savez(path := path.with_suffix(".npz"), **content)
        return path
    content = {"data": content} if "struct" in kind else content
    if "7.3" in kind:
        hdf5storage.savemat(str(path), content, store_python_metadata=False)
    else:
        savemat(path, content, do_compression="struct" in kind)
    return path
