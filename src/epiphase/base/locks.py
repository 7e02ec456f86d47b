"""A lock between processes that does not outlive its holder, even without `flock`.

Where the file system has `flock`, the system releases the lock when its holder ends. Some Lustre
and NFS mounts lack it, and there the lock is a lease. Each contender creates a file of its own,
its claim, and then lists the others. It holds the lock if none of them is live, and otherwise
withdraws and tries again. Of two contenders at least the later sees the other's claim, so they
never both hold. The holder renews its claim's time stamp, and a claim is dead once that stamp is
`LEASE_SECONDS` old, or at once if its process was on this host and is gone.

filelock's own lease must watch each dead claim for the lease's whole length, which a killed
workflow would pay once for each of its studies. Here an age is the difference of two stamps from
the file server's clock, so it needs no watching, and the hosts' clocks need not agree.
"""

from __future__ import annotations

import errno
import hashlib
import math
import os
import random
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

#: Long enough that a busy holder or a slow file server does not lose the lock.
LEASE_SECONDS = 30.0
RENEWAL_SECONDS = 1.0
_MOST_PAUSE_SECONDS = 0.2
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)


class Held(Exception):
    """Another holder has the lock."""


@contextmanager
def locked(path: Path, timeout: float = math.inf) -> Iterator[None]:
    """Hold the lock at `path`, or raise `Held` if another still has it after `timeout` seconds.

    A claim from another host is waited for beyond the timeout, until it is renewed or dead.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    native = FileLock(path, timeout=timeout if timeout < math.inf else -1, fallback_to_soft=False)
    with ExitStack() as stack:
        try:
            stack.enter_context(native)
        except Timeout:
            raise Held(path) from None
        except OSError as error:
            if error.errno not in _NO_FLOCK:
                raise
            stack.enter_context(_leased(_claims_of(path), timeout))
        yield


def is_held(path: Path) -> bool:
    """Return whether the lock has a living holder. One that we may not take counts as free."""
    if not os.access(path, os.W_OK) and not os.access(_claims_of(path), os.W_OK):
        return False
    try:
        with locked(path, timeout=0):
            return False
    except Held:
        return True


def _claims_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.claims")


@contextmanager
def _leased(claims: Path, timeout: float) -> Iterator[None]:
    claims.mkdir(exist_ok=True)
    own = claims / f"{_host()}-{os.getpid()}-{os.urandom(8).hex()}"
    released = threading.Event()
    renewing = threading.Thread(target=_renew, args=(own, released), daemon=True)
    try:
        _contend(own, time.monotonic() + timeout)
        renewing.start()
        yield
    finally:
        released.set()
        if renewing.is_alive():
            renewing.join()
        own.unlink(missing_ok=True)


def _contend(own: Path, deadline: float) -> None:
    """Return once `own` is the only live claim."""
    first_seen: dict[str, float] = {}
    while True:
        own.touch()
        others = dict(_live_claims(own))
        if not others:
            return
        own.unlink(missing_ok=True)
        shows_life = [
            first_seen.setdefault(name, stamp) != stamp or name.startswith(f"{_host()}-")
            for name, stamp in others.items()
        ]
        if any(shows_life) and time.monotonic() >= deadline:
            raise Held(own.parent)
        # Contenders that met would meet again if they paused alike.
        time.sleep(random.SystemRandom().uniform(0, _MOST_PAUSE_SECONDS))


def _live_claims(own: Path) -> Iterator[tuple[str, float]]:
    """Yield the name and the stamp of each other live claim, and remove the dead ones."""
    import psutil

    now = _stamp(own)
    for claim in set(own.parent.glob("[0-9a-f]*-*-*")) - {own}:
        host, process, _ = claim.name.split("-", 2)
        try:
            stamp = _stamp(claim)
        except OSError as error:
            if error.errno in (errno.ENOENT, errno.ESTALE):
                continue
            raise
        if now - stamp > LEASE_SECONDS or (host == _host() and not psutil.pid_exists(int(process))):
            claim.unlink(missing_ok=True)
        else:
            yield claim.name, stamp


def _stamp(path: Path) -> float:
    # NFS may answer `stat` from a cache that is a minute old, but asks the server on opening.
    with path.open("rb") as file:
        return os.fstat(file.fileno()).st_mtime


def _renew(claim: Path, released: threading.Event) -> None:
    while not released.wait(RENEWAL_SECONDS):
        with suppress(OSError):
            claim.touch()


def _host() -> str:
    """Return a name for the processes whose numbers we share. Containers may share a host name."""
    numbering = Path("/proc/self/ns/pid")
    identity = socket.gethostname(), numbering.stat().st_ino if numbering.exists() else None
    return hashlib.sha256(repr(identity).encode()).hexdigest()[:16]
