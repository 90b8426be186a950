"""Files that would not fit in memory, or that unpack past a limit."""

import gzip
import struct
import zipfile
from unittest.mock import Mock

import numpy as np
import pytest
from scipy.io import savemat

from femto_env import InstanceBatch, Scenario, _memory, load_instance, load_trace, save_trace
from femto_env._files import json_file, links_csv, site_table
from tests.instances import case
from tests.sample_files import FIELDS, INPUTS, NEXT, SUFFIXES, npz_claiming, site_steps, workbook


def test_an_array_that_is_not_read_may_be_of_any_size(load, free_memory):
    free_memory(10**4)
    with pytest.warns(UserWarning, match="ignoring 'photo'"):
        assert load({**FIELDS, "photo": np.zeros(10**4)}, "npz") == case("mixed")


@pytest.fixture
def free_memory(monkeypatch):
    """Set the bytes of memory that seem to be free."""
    monkeypatch.setattr(_memory, "_ALWAYS_FITS", 0)
    return lambda size: monkeypatch.setattr(_memory, "memory_at_hand", lambda: size)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_only_memory_limits_a_trace_that_we_wrote(tmp_path, monkeypatch, free_memory, suffix):
    for module in (json_file, links_csv):
        monkeypatch.setattr(module, "MAX_TEXT_BYTES", 1)
    trace = InstanceBatch.stack([case("mixed")] * 50)
    size = sum(values.nbytes for values in vars(trace).values())
    save_trace(trace, path := tmp_path / f"trace.{suffix}")
    free_memory(10 * size)
    assert load_trace(path) == trace
    free_memory(size)
    with pytest.raises(ValueError, match=f"trace.{suffix}: .* memory that is free here"):
        load_trace(path)


@pytest.mark.parametrize("suffix", ["json", "csv"])
def test_a_vast_text_is_refused_before_it_is_read(tmp_path, free_memory, suffix):
    with (path := tmp_path / f"vast.{suffix}").open("wb") as file:
        file.write(b"a," * 200)
        file.truncate(2**31)
    free_memory(2**30)
    with pytest.raises(ValueError, match=r"its text would take at least [26]\.00 GiB"):
        load_instance(path)


@pytest.mark.parametrize(("free", "cause"), [(2**33, "reading began"), (2**32, "free here")])
def test_an_archive_of_3_gib_is_opened_if_it_fits(load, monkeypatch, free_memory, free, cause):
    # Only its headers are there, so it is stopped where its numbers would be read.
    monkeypatch.setattr(np.lib.format, "read_array", Mock(side_effect=ValueError("reading began")))
    content = bytearray(npz_claiming((2**22, 3, 4, 8)))
    struct.pack_into("<I", content, content.rindex(b"PK\1\2") + 24, 3 * 2**30 + 128)
    free_memory(free)
    with pytest.raises(ValueError, match=cause):
        load(bytes(content), "npz")


def test_what_would_unpack_or_nest_past_a_limit_is_refused(tmp_path):
    (tmp_path / "s.csv.gz").write_bytes(gzip.compress(b"x,y\n" + b"1,2\n" * 2**23, 1))
    with pytest.raises(ValueError, match=r"unpacks to over .* limit of 16 MiB"):
        Scenario(sites=tmp_path / "s.csv.gz")
    nested = 1.0
    for _ in range(20):
        nested = {"inner": nested}
    savemat(tmp_path / "n.mat", {"s": nested})
    with pytest.raises(ValueError, match="nested deeper"):
        load_instance(tmp_path / "n.mat")
    savemat(tmp_path / "c.mat", {"s": {"axes": np.array([["a", "b", "c"]], object)}})
    claim = (
        (tmp_path / "c.mat")
        .read_bytes()
        .replace(struct.pack("<2I", 1, 3), struct.pack("<2I", 9999, 99999))
    )
    (tmp_path / "c.mat").write_bytes(claim)
    with pytest.raises(ValueError, match=r"claims the shape \(9999, 99999\)"):
        load_instance(tmp_path / "c.mat")


def test_a_packed_table_that_is_no_bomb_may_pass_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(site_table, "MAX_SMALL_BYTES", 1)
    assert site_steps(INPUTS / "sites.csv.gz") == pytest.approx([0, 0, *NEXT], abs=0.2)
    assert site_steps(workbook(tmp_path / "s.xlsx", [["x", "y"], [0, 0], [3, 4]])) == [3, 4]
    with zipfile.ZipFile(tmp_path / "s.xlsx", "a", zipfile.ZIP_DEFLATED) as book:
        book.writestr("padding", bytes(2**22))
    with pytest.raises(ValueError, match="unpacks to over 100 times its size"):
        site_steps(tmp_path / "s.xlsx")
