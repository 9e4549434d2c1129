import json
import re
import signal
import socket
import subprocess
import sys
from http.client import HTTPConnection

import numpy as np
import pytest
from sampled import allow_ctrl_c
from synthetic_models import quadratic

from rom.hilbert.span import TimeMode


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_it_serves_on_loopback_until_a_signal(number, code):
    growing = TimeMode(np.array([[1.0], [2.0]]), np.eye(3)[:, None])
    fields = {"u": np.array([0, 3]), "p": np.array([1, 2])}
    quadratic(times=np.array([0.0, 1.0]), _time=growing, _fields=fields).save("m.rom")
    words = "-m rom serve m.rom --port 0 --name beam --field p --time 1 --extrapolate"
    with subprocess.Popen(
        [sys.executable, *words.split()],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=allow_ctrl_c,
    ) as process:
        try:
            (port,) = re.findall(r"http://127\.0\.0\.1:(\d+)$", process.stdout.readline())
            connection = HTTPConnection("127.0.0.1", int(port), timeout=60)
            connection.request("POST", "/Evaluate", '{"name": "beam", "input": [[1, 1000]]}')
            assert json.load(connection.getresponse()) == {"output": [pytest.approx([2, 6])]}
            process.send_signal(number)
            errors = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert (process.returncode, errors.count("\n")) == (code, 1)


def test_a_port_that_cannot_be_had_is_named(refused):
    quadratic().save("m.rom")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"Port {port} of 127.0.0.1 is in use" in refused(f"serve m.rom --port {port}")
    assert "65535" in refused("serve m.rom --port 70000")
