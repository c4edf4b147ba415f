"""What a report says of the instrument and the software, so that others can rely on it."""

import platform
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

import ddlab
from ddlab_drivers.awg.base import port_of
from ddlab_drivers.check.waveform import Pattern
from ddlab_drivers.drives.player import Player, deployer_of
from ddlab_drivers.station.settings import to_setting

_PACKAGES = (
    "qcodes",
    "numpy",
    "scipy",
    "pyvisa",
    "pyvisa-py",
    "zhinst-qcodes",
    "qblox-instruments",
)


def evidence(drive: Player, plan: Pattern, volts: float) -> dict[str, Any]:
    """Plain values only. It holds no address and no serial number."""
    identity = port_of(plan.awg, deployer_of(drive).connections.channels).identity()
    outputs = {
        each.name: {
            "connector": each.connector,
            "full_scale": each.row.output.awg.full_scale,
            "peak_volts": float(abs(plan.volts(each)).max()),
            "line": to_setting(each.line, arrays=False),
        }
        for each in plan.outputs
    }
    return {
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "driver": plan.awg.get_idn()["model"],
        **{
            key: identity.get(key) and str(identity[key]) for key in ("vendor", "model", "firmware")
        },
        "simulated": identity.get("vendor") == "ddlab"
        or identity.get("serial") == "DDLAB-EMULATOR",
        "versions": _versions(),
        "pattern": {
            "volts": float(volts),
            "sample_rate": plan.spec.sample_rate,
            "bits": plan.spec.bits,
            "samples": plan.program.samples,
            "steps": len(plan.program.steps),
            "outputs": outputs,
        },
    }


def _versions() -> dict[str, str]:
    versions = {
        "ddlab": ddlab.__version__,
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.release()}",
    }
    for name in _PACKAGES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return versions
