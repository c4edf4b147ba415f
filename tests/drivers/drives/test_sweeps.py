"""The drive's pulse as QCoDeS parameters, and the way from a run back to its pulses."""

import json
import logging
import shutil
import threading
from contextlib import closing

import numpy as np
import pytest
from qcodes.dataset import ArraySweep, DataSetType, Measurement, TogetherSweep, dond
from qcodes.parameters import Parameter
from qcodes.station import Station
from qcodes.validators import Numbers

import ddlab
from ddlab.errors import DdlabWarning, InputError, InstrumentError, LimitError, StorageError
from ddlab.packing import packer
from ddlab.sequences import Level, Wait, WaitForTrigger
from ddlab_drivers import MockAWG, QubitDrive, load_station, played, save_station
from ddlab_drivers.drives import pulse_settings
from support.lab import EXCHANGE, LINEAR, MIXER, SLOW, bench
from support.rigs.visa import VisaRig

pytestmark = pytest.mark.usefixtures("close_instruments", "experiment")


@pytest.fixture
def lab(tmp_path):
    return bench(noise=SLOW, drive={"library": tmp_path / "pulses", "pulse": {"order": 0}})


def turned(lab):
    """The angle of what the output plays, from its area."""
    return 2 * np.pi * 4e8 * lab.awg.ch1.output().sum() / 1.2e9


def volts_of(record):
    return record.program.render().codes[0] * record.program.awg.volts_per_code


def test_each_parameter_reaches_the_output(lab):
    drive = lab.q1
    assert lab.awg.uploads() == 0
    drive.angle(np.float32(-1.25))
    assert turned(lab) == pytest.approx(-1.25, abs=2e-4)
    drive.amplitude_scale(0.5)
    drive.repeats(np.float64(3))
    assert turned(lab) == pytest.approx(-1.25 * 1.5, abs=6e-4)
    drive.axis(np.pi)
    assert turned(lab) == pytest.approx(1.25 * 1.5, abs=6e-4)
    length = lab.awg.ch1.output().size
    drive.wait(10e-9)
    drive.duration("100 ns")
    assert lab.awg.ch1.output().size == pytest.approx(length + 3 * 72, abs=1)
    drive.deploy(duration=None, max_rabi=5e6, rise_time=0, correct=False)
    assert lab.awg.ch1.output().max() == pytest.approx(0.5 * 5e6 / 4e8, abs=2e-4)
    for nothing in ({"repeats": 0}, {"repeats": 1, "angle": 0, "duration": 1e-8}):
        drive.deploy(**nothing)
        assert not lab.awg.ch1.output().any()
    assert not lab.awg.ch1.enabled()


def test_an_exchange_drive_is_designed_one_sided():
    lab = bench(EXCHANGE, drive={"pulse": {"duration": "100 ns", "order": 1}})
    lab.q1.deploy(angle=-np.pi / 2)
    lab.q1.play()
    assert lab.qubit.probability() == pytest.approx(0.5, abs=2e-3)


def test_a_point_with_several_parameters_is_compiled_and_uploaded_once(lab, monkeypatch):
    compiled = []
    real = pulse_settings.compile
    monkeypatch.setattr(
        pulse_settings, "compile", lambda *args, **kw: compiled.append(args) or real(*args, **kw)
    )
    drive, area = lab.q1, Parameter("area", get_cmd=lambda: turned(lab))
    # The long pulse's angle would be far over the voltage limit at the short one's duration.
    angles, durations = [0.11, 40.1, 0.12], [3e-9, 200e-9, 3e-9]
    together = TogetherSweep(ArraySweep(drive.angle, angles), ArraySweep(drive.duration, durations))
    run, _, _ = dond(together, ArraySweep(drive.repeats, [1, 2]), area)
    assert (lab.awg.uploads(), len(compiled)) == (6, 3)
    measured = run.get_parameter_data()["area"]["area"]
    np.testing.assert_allclose(measured, np.outer(angles, [1, 2]), atol=1e-3)
    assert len(drive.library.deployments(guid=run.guid)) == 6


def test_a_point_that_breaks_a_users_limit_uploads_none_of_its_values(lab):
    drive = lab.q1
    drive.duration.vals = Numbers(20e-9, 60e-9)
    sweeps = ArraySweep(drive.angle, [1.0, 2.0]), ArraySweep(drive.duration, [50e-9, 10e-9])
    with pytest.raises(ValueError, match="must be between"):
        dond(TogetherSweep(*sweeps), lab.qubit.population)
    with pytest.raises(ValueError, match="must be between"):
        drive.deploy(duration=10e-9)
    assert (drive.angle(), drive.duration(), lab.awg.uploads()) == (1.0, 50e-9, 1)


def test_a_started_drive_plays_at_every_point(lab):
    lab.q1.deploy()
    lab.q1.play()
    angles = np.linspace(0, 2 * np.pi, 5)
    run, _, _ = dond(ArraySweep(lab.q1.angle, angles), lab.qubit.probability)
    measured = run.get_parameter_data()["qubit_probability"]["qubit_probability"]
    np.testing.assert_allclose(measured, np.sin(angles / 2) ** 2, atol=1e-3)


@pytest.mark.parametrize("how", ["drive", "awg", "power"])
def test_an_output_that_was_switched_off_stays_off(lab, how):
    lab.q1.deploy()
    lab.q1.play()
    {"drive": lab.q1.stop, "awg": lambda: lab.awg.stop(1), "power": lab.awg.reset}[how]()
    lab.q1.angle(1.0)
    assert not lab.awg.ch1.enabled()


@pytest.mark.parametrize(
    ("key", "value", "error", "message"),
    [
        ("amplitude_scale", 100, LimitError, "reaches 0.95 V"),
        ("duration", 50, LimitError, "50e-9"),
        ("axis", np.pi / 2, InputError, "about x only"),
        ("repeats", 1.5, InputError, "whole number"),
        ("angle", np.nan, InputError, "finite"),
        ("duration", None, InputError, "max_rabi"),
    ],
)
def test_a_refused_value_changes_nothing(lab, key, value, error, message):
    lab.q1.deploy()
    lab.q1.play()
    before = lab.q1.snapshot(), lab.awg.ch1.playback()
    with pytest.raises(error, match=message):
        lab.q1.parameters[key](value)
    assert lab.q1.parameters[key].cache.get() == before[0]["settings"]["pulse"][key]
    assert lab.q1.snapshot()["deployed"] == before[0]["deployed"]
    assert lab.awg.ch1.playback() == before[1]
    assert len(lab.q1.library) == 1


@pytest.mark.parametrize("step", ["upload", "archive", "log"])
def test_a_failure_on_the_way_puts_the_earlier_pulse_back(lab, monkeypatch, step):
    drive = lab.q1
    drive.deploy()
    drive.play()
    before, record = lab.awg.ch1.playback(), drive.record_id()
    owner, name, error = {
        "upload": (lab.awg, "_store", InstrumentError),
        "archive": (drive.library, "add", StorageError),
        "log": (drive.library, "log_deployment", StorageError),
    }[step]

    def fail_once(*args, **kwargs):
        monkeypatch.undo()
        raise error("Full.")

    monkeypatch.setattr(owner, name, fail_once)
    with pytest.raises(error, match="Full"):
        drive.angle(1.0)
    assert lab.awg.ch1.playback() == before
    assert (drive.angle(), drive.record_id()) == (np.pi / 2, record)
    assert len(drive.library.deployments()) == 1


def test_an_amplitude_scale_holds_at_every_phase_of_a_carrier_and_counts_as_error(tmp_path):
    lab = bench(MIXER, drive={"library": tmp_path, "pulse": {"order": 0, "duration": 22e-9}})
    lab.q1.deploy(amplitude_scale=1.1, repeats=3, axis=1.0)
    lab.q1.play()
    assert lab.qubit.probability() == pytest.approx(np.sin(3.3 * np.pi / 4) ** 2, abs=1e-3)
    for parameter, gates in ((lab.q1.gate_infidelity, 1), (lab.q1.infidelity, 3)):
        assert parameter() == pytest.approx(2 / 3 * np.sin(gates * 0.1 * np.pi / 4) ** 2, rel=0.01)
    np.testing.assert_array_equal(volts_of(lab.q1.library["q1"]), lab.awg.ch1.output())


def test_an_own_item_stays_until_a_pulse_parameter_is_set(lab):
    drive = lab.q1
    gate = ddlab.compile(ddlab.textbook.square(0.7, duration=20e-9), drive.target())
    drive.deploy(gate, name="mine")
    drive.play()
    dond(ArraySweep(lab.qubit.detuning, [0, 1e5]), lab.qubit.population, drive.infidelity)
    lab.snapshot(update=True)
    assert turned(lab) == pytest.approx(0.7, abs=2e-4)
    assert drive.library["mine"].gate == gate
    assert drive.infidelity() == ddlab.predict(gate, drive.noise).infidelity
    drive.angle(drive.angle())
    assert turned(lab) == pytest.approx(np.pi / 2, abs=2e-4)
    with pytest.raises(InputError, match="one or the other"):
        drive.deploy(gate, repeats=2)


def test_a_record_is_replayed_as_it_was_packed(lab, monkeypatch):
    drive = lab.q1
    gate = ddlab.compile(ddlab.textbook.square(0.7, duration=20e-9), drive.target())
    record = drive.library.add(ddlab.Sequence([gate, Wait(1e-8)], repeat=3), name="train")
    monkeypatch.setattr(packer, "lowered", None)
    assert drive.deploy(drive.library["train"]) == record.program
    assert (drive.record_id(), len(drive.library)) == (record.id, 1)
    assert [d.record_id for d in drive.library.deployments()] == [record.id]


def test_a_design_or_a_record_from_elsewhere_is_archived_as_played(lab, tmp_path):
    drive, pulse = lab.q1, ddlab.textbook.square(0.7, duration=20e-9)
    design = drive.library.add(pulse, name="design")
    gate = ddlab.compile(pulse, drive.target())
    for given in (design, ddlab.Library(tmp_path / "other").add(gate, name="gate")):
        drive.deploy(given)
        record = drive.library[drive.record_id()]
        assert record.gate == gate
        assert given.id in record.notes
    assert drive.library["design"] == design


def test_a_shot_puts_levels_and_a_trigger_around_the_pulse():
    lab = bench(drive={"level_channels": {"plunger": 3}, "pulse": {"order": 0, "angle": "pi"}})
    lab.q1.shot = lambda gates: ddlab.Sequence(
        [WaitForTrigger(), Level({"plunger": 0.25}, 1e-7), gates], repeat=4
    )
    lab.q1.deploy()
    lab.q1.play()
    assert len(lab.awg.ch1.playback().triggers) == 4
    assert np.count_nonzero(np.isclose(lab.awg.ch3.output(), 0.25, atol=1e-4)) == 4 * 120
    assert lab.qubit.probability() == pytest.approx(1, abs=1e-6)
    assert lab.q1.infidelity() < 1e-7
    lab.q1.stop()
    assert not lab.awg.ch3.enabled()


def test_the_snapshot_has_the_record_and_predictions_and_no_samples(lab):
    drive = lab.q1
    assert lab.snapshot(update=True)["instruments"]["q1"]["deployed"] is None
    with pytest.raises(InstrumentError, match="nothing deployed"):
        drive.infidelity()
    assert lab.awg.uploads() == 0
    drive.deploy(duration=np.float64(2e-6), repeats=np.int64(2), correct=False)
    whole = drive.infidelity()
    run, _, _ = dond(lab.qubit.population)
    snapshot = run.snapshot["station"]["instruments"]["q1"]
    deployed, record = snapshot["deployed"], drive.library["q1"]
    assert deployed["record_id"] == snapshot["parameters"]["record_id"]["value"] == record.id
    assert (deployed["pulse"]["repeats"], snapshot["parameters"]["duration"]["value"]) == (2, 2e-6)
    one = ddlab.predict(record.sequence.items[0], drive.noise).infidelity
    assert [p["infidelity"] for p in deployed["predictions"]] == [one, whole]
    assert len(json.dumps(deployed)) < 1500
    assert lab.awg.uploads() == 1


def test_the_snapshot_does_not_claim_what_is_no_longer_true(lab):
    drive = lab.q1
    drive.deploy()
    drive.coupling = LINEAR | {"rabi_per_volt": 5e8}
    assert "has changed" in drive.snapshot()["deployed"]["not_predicted"]
    with pytest.raises(InputError, match="has changed"):
        drive.gate_infidelity()
    QubitDrive("other", awg="awg", channels=1, coupling=LINEAR).deploy(order=0)
    assert drive.snapshot()["deployed"] is None
    assert drive.record_id() == ""


def test_a_sweep_leads_back_to_the_volts_of_each_point(lab):
    drive, outputs = lab.q1, []
    drive.deploy(angle=0.3)
    sweep = ArraySweep(drive.angle, [1.0, 2.0, 1.0])
    run, _, _ = dond(sweep, drive.record_id, lambda: outputs.append(lab.awg.ch1.output()))
    drive.angle(3.0)
    library = drive.library
    assert [d.guid for d in library.deployments()] == [None, *[run.guid] * 3, None]
    assert {d.instrument for d in library.deployments()} == {"awg.ch1"}
    lab.close_all_registered_instruments()
    records = played(run.run_id)
    for record, output in zip(records, outputs, strict=True):
        np.testing.assert_array_equal(volts_of(record), output)
    ids = run.get_parameter_data()["q1_record_id"]["q1_record_id"].tolist()
    assert [record.id for record in played(run.guid, drive="q1")] == ids
    assert ids[0] == ids[2]


@pytest.mark.parametrize("kind", [DataSetType.DataSet, DataSetType.DataSetInMem])
def test_a_run_leads_back_to_the_pulse_that_it_began_with(lab, tmp_path, kind):
    drive = lab.q1
    drive.angle(1.0)
    measurement = Measurement().register_parameter(drive.angle)
    measurement.register_parameter(lab.qubit.population, setpoints=[drive.angle])
    with measurement.run(dataset_class=kind) as saver:
        saver.add_result((drive.angle, 1.0), (lab.qubit.population, 0.0))
        thread = threading.Thread(target=drive.angle, args=[2.0])
        thread.start()
        thread.join()
    moved = shutil.move(tmp_path / "pulses", tmp_path / "moved")
    with pytest.raises(StorageError, match="if it moved"):
        played(saver.dataset)
    assert [r.angle for r in played(saver.dataset, library=moved)] == [1.0, 2.0]


def test_a_run_without_a_record_says_so(tmp_path):
    lab = bench(drive={"pulse": {"order": 0}})
    with pytest.raises(InputError, match="no QubitDrive with a library"):
        played(dond(lab.qubit.population)[0])
    lab.q1.deploy()
    with pytest.raises(InputError, match="was not archived"):
        played(dond(lab.qubit.population)[0])
    with pytest.raises(InputError, match="Cannot load run"):
        played(10**6)
    lab.q1.library = tmp_path
    assert [record.name for record in played(dond(lab.qubit.population)[0])] == ["q1"]


def test_watching_for_runs_neither_changes_nor_needs_logging(lab, caplog):
    dond(lab.qubit.population)
    assert not caplog.records
    with caplog.at_level(logging.INFO, "qcodes"):
        dond(lab.qubit.population)
    assert "Starting measurement" in caplog.text
    logging.disable(logging.INFO)
    try:
        run, _, _ = dond(ArraySweep(lab.q1.angle, [1.0]), lab.qubit.population)
    finally:
        logging.disable(logging.NOTSET)
    assert lab.q1.library.deployments()[-1].guid == run.guid


def test_an_idle_voltage_on_an_awg_that_drops_to_zero_is_warned_of_once():
    mixer = MIXER | {"offset_i": 0.01, "offset_q": -0.02}
    with closing(VisaRig("AWG5208")) as rig:
        wiring = {"awg": rig.awg, "channels": [1, 2], "pulse": {"order": 0}}
        QubitDrive("centred", coupling=MIXER, **wiring).deploy()
        drive = QubitDrive("q1", coupling=mixer, **wiring)
        with pytest.warns(DdlabWarning, match=r"idles at 0\.00997 V and -0\.02 V.*DC source"):
            drive.deploy()
        drive.angle(1.0)
        drive.play()
        drive.angle(2.0)
        assert rig.emulator.playback(1).playing
        rig.stock.write("OUTP1 0")  # as on the front panel
        drive.angle(3.0)
        assert not rig.is_on(1)


def test_misspelt_keys_suggest_the_right_one():
    wiring = {"awg": MockAWG("awg"), "channels": 1, "coupling": LINEAR}
    for wrong, right in (({"libary": "x"}, "library"), ({"pulse": {"durration": 1}}, "duration")):
        with pytest.raises(InputError, match=f"Did you mean '{right}'"):
            QubitDrive("q", **wiring, **wrong)


def test_a_saved_station_loads_again_with_what_changed(tmp_path):
    station = load_station("spin_qubit")
    drive = station.q1
    drive.coupling = MIXER | {"rabi_per_volt": np.float64(5.1e7) / 3, "phase_error": 0.1}
    drive.line = [drive.line, ddlab.lines.Tabulated(time=[0, 1e-9], response=[0, 0.9])]
    drive.noise = None
    drive.library = tmp_path / "pulses: 1 # a"
    drive.deploy(order=0, max_rabi=1e6, repeats=np.int64(2))
    before = drive.target(), drive.snapshot()["settings"], station.qubit.snapshot()["settings"]
    file = save_station(station, tmp_path / "saved.yaml")
    station.close_all_registered_instruments()
    again = Station(config_file=str(file))
    again.load_all_instruments()
    after = again.q1.target(), again.q1.snapshot()["settings"], again.qubit.snapshot()["settings"]
    assert after == before
    assert again.awg.uploads() == 0
    assert file.read_text().startswith("# A spin qubit")
    assert "# I and Q" in file.read_text()


def test_a_drive_from_a_script_has_no_entry_to_save(lab, tmp_path):
    with pytest.raises(InputError, match="made in a script"):
        save_station(lab, tmp_path / "saved.yaml")
    assert not (tmp_path / "saved.yaml").exists()
