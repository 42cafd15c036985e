"""The limits of containers and batch jobs, on mock control groups."""

import os

import pytest

import uline
from uline.runtime import cgroups, memory, threads

GB = 10**9
V2_MOUNT = "30 23 0:26 / {root} rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Lays out a process's groups, its mounts, and files below the mount point."""
    root = tmp_path / "sys fs"
    monkeypatch.setattr(cgroups, "_OWN_PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(64), raising=False)

    def lay_out(groups, mounts, files):
        (tmp_path / "cgroup").write_text(groups)
        mounts = "22 1 8:1 / /media/a\fb\rc rw - ext4 /dev/sda1 rw\n" + mounts
        (tmp_path / "mountinfo").write_text(mounts.format(root=str(root).replace(" ", r"\040")))
        for name, contents in files.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_text(f"{contents}\n")
        cgroups.processor_quota.cache_clear()

    yield lay_out
    cgroups.processor_quota.cache_clear()


def test_the_limit_of_a_group_above_holds_and_neighbours_count(system):
    files = {
        "batch/job:7/memory.max": 4 * GB,
        "batch/job:7/memory.current": 3 * GB,
        "batch/job:7/memory.stat": f"anon {2 * GB}\nshmem 5\nactive_file {GB // 4}\ninactive_file {GB // 2}",
        "batch/job:7/step/memory.max": "max",
        "batch/job:7/step/memory.high": 3 * GB,
        "batch/job:7/step/memory.current": GB // 10,
        "batch/other/memory.max": 1,
    }
    system("0::/batch/job:7/step\n", V2_MOUNT, files)
    assert cgroups.free_memory(own_use=1e8) == 1.75 * GB
    system("0::/batch/job:7/step\n", V2_MOUNT, {"batch/job:7/step/memory.high": GB})
    assert cgroups.free_memory(own_use=1e8) == 0.9 * GB


@pytest.mark.parametrize(("seen", "folder"), [("/", "docker/abc/job/"), ("/docker/abc", "job/"), ("/elsewhere", "")])
def test_version_1_is_read_wherever_it_is_mounted(system, seen, folder):
    mounts = (
        f"31 23 0:27 {seen} {{root}}/memory rw - cgroup cgroup rw,memory\n"
        f"32 23 0:28 {seen} {{root}}/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
        "33 23 0:29 / {root}/cpuset rw - cgroup cgroup rw,cpuset\n"
    )
    files = {
        "memory/memory.limit_in_bytes": 2**63 - 4096,
        f"memory/{folder}memory.limit_in_bytes": GB,
        f"memory/{folder}memory.usage_in_bytes": 7 * GB // 10,
        f"memory/{folder}memory.stat": f"inactive_file 1\ntotal_inactive_file {GB // 10}",
        "cpu,cpuacct/cpu.cfs_quota_us": -1,
        "cpu,cpuacct/cpu.cfs_period_us": 100_000,
        f"cpu,cpuacct/{folder}cpu.cfs_quota_us": 300_000,
        f"cpu,cpuacct/{folder}cpu.cfs_period_us": 100_000,
    }
    system("4:memory:/docker/abc/job\n3:cpu,cpuacct:/docker/abc/job\n2:cpuset:/\n0::/\n", mounts, files)
    assert (cgroups.free_memory(own_use=1e8), threads.cores()) == (0.4 * GB, 3)


def test_version_1_tells_the_limit_of_a_group_that_is_not_mounted(system):
    files = {
        "memory.limit_in_bytes": 2**63 - 4096,
        "memory.usage_in_bytes": GB // 5,
        "memory.stat": f"hierarchical_memory_limit {GB}",
    }
    system("4:memory:/job/box\n", "31 23 0:27 /job/box {root} rw - cgroup cgroup rw,memory", files)
    assert cgroups.free_memory(own_use=1e8) == 0.8 * GB


def test_the_kernels_caches_of_names_and_inodes_are_free(system):
    files = {"memory.max": GB, "memory.current": GB, "memory.stat": f"slab_reclaimable {GB // 2}\nslab_unreclaimable 7"}
    system("0::/\n", V2_MOUNT, files)
    assert cgroups.free_memory(own_use=1e8) == 0.5 * GB


def test_another_group_that_is_mounted_too_sets_no_limit(system):
    mounts = V2_MOUNT + "\n31 23 0:26 /other {root}/other rw - cgroup2 cgroup2 rw"
    system("0::/own\n", mounts, {"own/memory.max": GB, "other/memory.max": 1, "other/cpu.max": "10000 100000"})
    assert (cgroups.free_memory(own_use=1e8), threads.cores()) == (0.9 * GB, 64)


@pytest.mark.parametrize(("quota", "cores"), [("max", 8), (20_000, 1), (150_000, 2), (10**7, 8)])
def test_threads_keep_to_the_strictest_quota(system, quota, cores):
    system("0::/job/step\n", V2_MOUNT, {"job/cpu.max": "400000 50000", "job/step/cpu.max": f"{quota} 100000"})
    assert threads.cores() == cores
    with threads.limited_to(16):
        assert threads.cores() == 16


def test_a_group_outside_the_namespace_has_the_limits_of_its_root(system):
    system("0::/../other\n", V2_MOUNT, {"memory.max": GB, "../other/memory.max": 1})
    assert cgroups.free_memory(own_use=1e8) == 0.9 * GB


@pytest.mark.parametrize("groups", [None, "", "nonsense\n", "0::/gone\n"])
def test_what_cannot_be_read_sets_no_limit(system, groups):
    if groups is not None:
        system(groups, V2_MOUNT, {"cpu.max": "soon", "memory.max": ""})
    cgroups.processor_quota.cache_clear()
    assert (cgroups.free_memory(own_use=0), threads.cores()) == (float("inf"), 64)


def test_a_line_too_large_for_the_job_is_refused_before_it_allocates(system):
    system("0::/job/step\n", V2_MOUNT, {"job/memory.max": GB, "job/memory.current": GB // 2})
    assert memory.available() == pytest.approx(0.4 * GB)
    with pytest.raises(uline.LimitError, match=r"0\.4 GB are free"):
        uline.solve(uline.family(12, 3), "chain")
