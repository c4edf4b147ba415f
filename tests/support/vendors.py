"""The controllers' own packages, kept from the network."""

import os
import re
import socket
import tempfile
import warnings
from contextlib import ExitStack, contextmanager, nullcontext
from unittest import mock

import pytest

EXTRAS = {"laboneq": "laboneq", "qm": "qua"}


@contextmanager
def offline(package):
    """Import a vendor's package, or skip; fail if Python looks up a host or connects meanwhile."""
    refusal = OSError("The tests of the controllers are offline.")
    with ExitStack() as stack:
        # qm uploads its log if ~/.qm/config.json asks it to; LabOne Q's tracing has a variable.
        home = stack.enter_context(tempfile.TemporaryDirectory())
        stack.enter_context(mock.patch.dict(os.environ, HOME=home, USERPROFILE=home))
        os.environ.pop("LABONEQ_TRACING_ENABLE", None)
        ways_out = [
            stack.enter_context(mock.patch.object(owner, name, side_effect=refusal))
            for owner, name in [
                (socket, "getaddrinfo"),
                (socket.socket, "connect"),
                (socket.socket, "connect_ex"),
                (socket.socket, "sendto"),
            ]
        ]
        stack.enter_context(warnings.catch_warnings())
        # qm's own use of marshmallow and of its older messages
        warnings.filterwarnings("ignore", "The `context` parameter", DeprecationWarning)
        warnings.filterwarnings("ignore", r"QuaConfig\S+ is deprecated", DeprecationWarning)
        extra = EXTRAS[package]
        reason = f"needs the {extra} extra, which .ci/controllers tests in its own environment"
        yield pytest.importorskip(package, reason=reason)
        assert not any(way.called for way in ways_out)


def offline_for(script):
    """`offline` for the vendor's package that a script imports, if it imports one."""
    found = re.search(rf"^(?:from|import) ({'|'.join(EXTRAS)})\b", script, re.M)
    return offline(found[1]) if found else nullcontext()
