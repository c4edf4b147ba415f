"""Writing an instrument's file, or emulating it, does not wait for QCoDeS."""

import subprocess
import sys


def test_the_file_writers_and_the_emulators_load_no_qcodes():
    script = (
        "import sys\n"
        "from ddlab_drivers import Emulator, Model, Playback, emulate, write_awg, write_seqx\n"
        "sys.exit('qcodes' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
