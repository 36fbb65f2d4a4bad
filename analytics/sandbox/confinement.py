"""Confines a process with Landlock, a seccomp allow-list and rlimits. None needs root or a daemon.

Landlock alone is not enough: under it `chmod`, `utime` and `setxattr` still work on a file that
cannot be opened, which would let one participant's run signal to the next.
"""

import errno
import os
import resource
import site
import sys
import sysconfig
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import ingest

_CLONE_THREAD = 0x10000
_ALLOWED = """
    brk mmap mremap munmap mprotect futex sched_yield sched_getaffinity
    read readv pread64 write writev pwrite64 lseek close getcwd
    rt_sigaction rt_sigprocmask rt_sigreturn sigaltstack restart_syscall
    clock_gettime clock_getres gettimeofday time clock_nanosleep nanosleep
    getpid gettid getuid geteuid getgid getegid getrandom uname exit exit_group
""".split()  # noqa: SIM905
_FOR_FILES = """
    stat lstat fstat newfstatat statx access faccessat faccessat2 getdents64 readlink readlinkat
    madvise membarrier
""".split()  # noqa: SIM905
_FOR_THREADS = """
    set_robust_list rseq epoll_create1 epoll_ctl epoll_wait epoll_pwait eventfd2 socketpair
""".split()  # noqa: SIM905
_WRITING = os.O_WRONLY | os.O_RDWR | os.O_CREAT | os.O_TRUNC | os.O_APPEND
_HARMLESS_FCNTL = (0, 1, 2, 3, 1030)  # duplicate, get and set flags; no locks, leases or signals


class ConfinementUnavailable(Exception):
    """This system cannot confine a process."""


class Confinement:
    """File and system-call restrictions, prepared once in the helper and applied in each child."""

    def __init__(self, *, threads: bool, files: bool = True) -> None:
        """Build the rules. With `files` libraries are readable; without, no path even resolves."""
        try:
            import py_landlock
            import pyseccomp
        except (ImportError, OSError, RuntimeError) as error:
            raise ConfinementUnavailable(f"it needs Linux with libseccomp ({error})") from None
        try:
            self._files = py_landlock.Landlock(strict=False)
            if files:
                self._files.allow_read(*_library_folders())
        except (py_landlock.LandlockError, OSError) as error:
            raise ConfinementUnavailable(
                f"it needs Linux 5.13 or later with Landlock ({error})"
            ) from None

        calls = self._calls = pyseccomp.SyscallFilter(pyseccomp.ERRNO(errno.EPERM))

        def allow(name: str, *conditions: object) -> None:
            if pyseccomp.resolve_syscall(pyseccomp.Arch.NATIVE, name) >= 0:
                calls.add_rule(pyseccomp.ALLOW, name, *conditions)

        for name in _ALLOWED + (_FOR_THREADS if threads else []) + (_FOR_FILES if files else []):
            allow(name)
        if files:
            allow("open", pyseccomp.Arg(1, pyseccomp.MASKED_EQ, _WRITING, 0))
            allow("openat", pyseccomp.Arg(2, pyseccomp.MASKED_EQ, _WRITING, 0))
        for command in _HARMLESS_FCNTL:
            allow("fcntl", pyseccomp.Arg(1, pyseccomp.EQ, command))
        if threads:
            allow("clone", pyseccomp.Arg(0, pyseccomp.MASKED_EQ, _CLONE_THREAD, _CLONE_THREAD))
            # The flags of clone3 cannot be inspected. Told that it is absent, libc uses clone.
            calls.add_rule(pyseccomp.ERRNO(errno.ENOSYS), "clone3")

    def apply(self) -> None:
        self._files.apply()
        self._calls.load()


def can_confine() -> bool:
    try:
        Confinement(threads=False)
    except ConfinementUnavailable:
        return False
    return True


def isolate(memory_bytes: int, kept: Collection[int]) -> None:
    """Limit the address space and close other descriptors, for untrusted code on Linux.

    The limit on data does not count shared or stack-like mappings, so address space is limited too.
    A descriptor that is shared with the helper has a position, in which a run could leave a mark.
    """
    mapped = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (mapped + memory_bytes,) * 2)
    for descriptor in {int(entry.name) for entry in Path("/proc/self/fd").iterdir()} - set(kept):
        with suppress(OSError):
            os.close(descriptor)


def limit_resources(memory_bytes: int, file_bytes: int) -> None:
    limits = {
        resource.RLIMIT_CORE: 0,  # a core dump would put plain text on a disk
        resource.RLIMIT_DATA: memory_bytes,
        resource.RLIMIT_FSIZE: file_bytes,
        resource.RLIMIT_NOFILE: 64,
    }
    for which, limit in limits.items():
        with suppress(ValueError):  # the limit is lower already, or macOS does not have it
            resource.setrlimit(which, (limit, limit))


def _library_folders() -> list[Path]:
    """List code folders only: a whole checkout or environment may hold a data folder."""
    folders: list[str | Path] = [
        *map(sysconfig.get_path, ("stdlib", "platstdlib")),
        *site.getsitepackages(),
        *(entry for entry in sys.path if entry.endswith(("site-packages", "lib-dynload"))),
        Path(ingest.__file__).parent,
        Path(__file__).parents[1],
    ]
    return sorted({Path(folder) for folder in folders if Path(folder).is_dir()})
