import json
import socket
import subprocess
import sys
from contextlib import closing

import pytest
from qcodes.instrument_drivers.tektronix import TektronixAWG5208

from ddlab.cli.main import main
from ddlab.errors import InstrumentError
from ddlab_drivers import TektronixSeqx
from support.programs import random_program


def test_a_driver_learns_what_an_emulator_in_another_process_plays():
    options = ["awg5208", "--port", "0", "--fault", "memory_full", "--json"]
    command = [sys.executable, "-m", "ddlab", "emulate", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            started = json.loads(process.stdout.readline())
            assert started["model"] == "AWG5208"
            settings = {"model": "AWG5208", "sample_rate": 1e9, "full_scale": 0.5}
            with (
                closing(TektronixAWG5208("tek", started["address"], visalib="@py")) as tek,
                closing(TektronixSeqx("awg", instrument=tek, **settings)) as awg,
            ):
                program = random_program(awg.spec(8))
                with pytest.raises(InstrumentError, match="Out of memory"):
                    awg.upload(program, 8)
                awg.upload(program, 8)
                expected = program.render().codes[0] * program.awg.volts_per_code
                assert awg.ch8.output() == pytest.approx(expected)
        finally:
            process.terminate()


def test_ctrl_c_ends_it_quietly(capsys, monkeypatch):
    def interrupt(seconds):
        raise KeyboardInterrupt

    monkeypatch.setattr("ddlab.cli.emulate.sleep", interrupt)
    assert main(["emulate", "33622a", "--port", "0"]) == 0
    assert "Emulating the 33622A at TCPIP0::127.0.0.1::" in capsys.readouterr().out


def test_a_mistake_prints_one_line(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["emulate", "AWG5208", "--port", str(taken.getsockname()[1])]) == 1
    assert main(["emulate", "HDAWG8", "--port", "0"]) == 1
    busy, unknown = capsys.readouterr().err.splitlines()
    assert "Choose another port" in busy
    assert "must be one of AWG70001A" in unknown
