"""Jobs agree, wherever they run: in containers, from wheels, and in their files' types."""

import errno
import os

import pyarrow as pa
import pyarrow.parquet
import pytest

from nrbias_cli.batch.remote import code_digest
from nrbias_cli.common import machine
from nrbias_cli.report.files.tabular import write_parquet
from nrbias_cli.results.catalogue import SCHEMAS
from nrbias_cli.results.table import TableBuilder

V1 = "4:memory:/elsewhere\n1:cpu,cpuacct:/elsewhere"


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000", "memory.max": "4096"}, 2),
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "5 10", "a/memory.max": "4096"}, 1),
        (V1, {"cpu/cpu.cfs_quota_us": "30", "memory/memory.limit_in_bytes": "4096"}, 3),
        (V1, {"cpu/cpu.cfs_quota_us": "-1", "memory/memory.limit_in_bytes": "4096"}, 64),
    ],
)
def test_a_container_s_limits_hold(tmp_path, monkeypatch, groups, files, cores):
    for name, text in {"own": groups, "cpu/cpu.cfs_period_us": "10", **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert (machine.cores(), machine.memory_bytes()) == (cores, 4096)


def test_a_lack_of_memory_is_told_from_a_file_s_fault():
    assert machine.is_out_of_memory(pa.ArrowMemoryError("malloc of size 64 failed"))
    assert machine.is_out_of_memory(OSError(errno.ENOMEM, "mmap"))
    assert not machine.is_out_of_memory(pa.ArrowInvalid("got 2: 7,not enough memory"))


def test_a_wheel_s_example_is_no_part_of_its_code(tmp_path):
    (tmp_path / "a.py").write_text("1")
    of_checkout = code_digest(tmp_path)
    (tmp_path / "_example/sample_data").mkdir(parents=True)
    (tmp_path / "_example/sample_data/make.py").write_text("2")
    assert code_digest(tmp_path) == of_checkout
    (tmp_path / "a.py").write_text("3")
    assert code_digest(tmp_path) != of_checkout


def test_a_parquet_column_has_one_type_whether_empty_blank_or_filled(tmp_path):
    schemas, builder = [], TableBuilder(SCHEMAS["summary"])
    for row in ({}, {"estimates": 3}, {"scheme": "blank"}):
        if row:
            builder.add(**row)
        write_parquet(builder.table(), tmp_path / "t.parquet")
        schemas.append(pyarrow.parquet.read_schema(tmp_path / "t.parquet"))
    assert schemas[0] == schemas[1] == schemas[2]
    assert pyarrow.parquet.read_table(tmp_path / "t.parquet")["estimates"].to_pylist() == [3, None]


def test_a_library_that_cannot_load_is_no_bug_of_ours(nrbias, project, monkeypatch):
    def broken(*arguments):
        raise ImportError("pyarrow requires NumPy 2.0 or newer")

    monkeypatch.setattr("nrbias_cli.job.pipeline.build_survey", broken)
    code, _, said = nrbias("test", "configs/example.yaml")
    assert code == 2 and "requires NumPy 2.0" in said and "bug" not in said
