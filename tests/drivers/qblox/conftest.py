import os
import warnings
from contextlib import closing

import pytest

from support.rigs.qblox import SLOT, QbloxRig


@pytest.fixture
def rig(request):
    with closing(QbloxRig(**getattr(request, "param", {}))) as rig:
        yield rig


@pytest.fixture
def cluster(tmp_path, monkeypatch, capsys):
    """The vendor's driver on its dummy transport, which runs the real assembler."""
    from qblox_instruments import Cluster, ClusterType

    monkeypatch.chdir(tmp_path)  # the assembler leaves files behind
    modules = {SLOT: ClusterType.CLUSTER_QCM, 3: ClusterType.CLUSTER_QCM_RF}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it uses names that QCoDeS has deprecated
        cluster = Cluster("cluster", dummy_cfg=modules)
    with closing(cluster):
        parameters = [*cluster.module2.parameters.items(), *cluster.module3.parameters.items()]
        for name, parameter in parameters:
            if name.startswith("out") and name.endswith("_config"):
                parameter("bypassed")  # the dummy starts with every filter on
        if os.environ.get("DDLAB_OLD_QBLOX_ASSEMBLER"):  # see .ci/newest_qblox
            for sequencer in [*cluster.module2.sequencers, *cluster.module3.sequencers]:
                monkeypatch.setattr(sequencer.isa_version, "get", lambda: (1, 0))
        try:
            cluster.module2.sequencer0.update_sequence(program="stop")
        except RuntimeError:
            if "GLIBC" not in capsys.readouterr().out:
                raise
            pytest.skip("the assembler of this qblox-instruments needs a newer glibc")
        yield cluster
