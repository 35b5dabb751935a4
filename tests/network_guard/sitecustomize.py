"""Loaded into every Python process of a test: refuses each use of the network, and writes it down."""

import os
import socket
import sys

LOOKUPS = ("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr", "urllib.Request")


def note(line):
    with open(os.environ["NETWORK_LOG"], "a") as log:  # noqa: PTH123
        log.write(line + "\n")


def guard(event, arguments):
    sends = (
        event in ("socket.connect", "socket.sendto", "socket.sendmsg")
        and arguments[0].family != socket.AF_UNIX
    )
    # DVC reports from a daemon of its own, which would not load this file.
    daemon = event in ("subprocess.Popen", "os.exec", "os.posix_spawn") and "daemon" in arguments[1]
    if sends or daemon or event in LOOKUPS:
        note(f"attempt: {event} {arguments[:2]}")
        raise OSError("the test allows no network")


sys.addaudithook(guard)
note(f"process: {' '.join(sys.orig_argv[1:])}")
