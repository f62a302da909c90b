"""What this machine offers a process: its memory, within any container, and its cores."""

import os
from contextlib import suppress
from pathlib import Path

import psutil


def available(root: Path = Path("/")) -> int:
    """Memory that this process could still take, within any container's limit."""
    return min([psutil.virtual_memory().available, *_container_headroom(root)])


def _container_headroom(root: Path) -> list[int]:
    """Read the free memory of each cgroup, version 1 or 2, from that of this process upwards."""
    headroom = []
    memberships = ["0::/", "0:memory:/"]
    with suppress(OSError):
        memberships += (root / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, path in {tuple(line.split(":", 2)) for line in memberships}:
        if not controllers:
            mount, limit_file, used_key = "", "memory.max", "anon"
        elif "memory" in controllers.split(","):
            mount, limit_file, used_key = "memory", "memory.limit_in_bytes", "total_rss"
        else:
            continue
        group = Path(path.lstrip("/"))
        for ancestor in (group, *group.parents):
            folder = root / "sys/fs/cgroup" / mount / ancestor
            # A group without a limit has no file, or the word "max" in it.
            with suppress(OSError, ValueError):
                headroom.append(int((folder / limit_file).read_text()))
                # Not the group's total usage, which counts file cache that the kernel gives back.
                usage = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                headroom[-1] = max(headroom[-1] - int(usage.get(used_key, 0)), 0)
    return headroom


def cores() -> int:
    """Count the cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
