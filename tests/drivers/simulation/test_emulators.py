"""The emulators, driven by the stock QCoDeS drivers and by raw bytes: none of our writers."""

import socket
from contextlib import closing, suppress
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddlab.errors import InputError, InstrumentError
from ddlab_drivers import emulate
from ddlab_drivers.awg.scpi.messages import Command, Stream
from support.rigs.visa import SETUPS, VisaRig


@pytest.fixture
def rig(request):
    with closing(VisaRig(request.param)) as rig:
        yield rig


on = partial(pytest.mark.parametrize, "rig", indirect=True)


def error_of(rig, message):
    rig.stock.visa_handle.write_raw(message + b"\n")
    return int(rig.stock.ask("SYST:ERR?").split(",")[0])


def block(data):
    return b"#9%09d%b" % (len(data), data)


def commands_in(chunks):
    def receive():
        if not chunks:
            raise EOFError
        return chunks.pop(0)

    found = []
    with suppress(EOFError):
        for command in Stream(receive, lambda: None):
            found += [command] * (command.header != "")
    return found


@given(data=st.binary(max_size=40), size=st.integers(1, 30))
def test_messages_are_read_however_the_bytes_are_cut(data, size):
    sent = b'sour1:volt 0.5;offs 1;:mmem:data "a;#,""b",3,' + block(data) + b"*OPC?\r\n"
    assert commands_in([sent[start : start + size] for start in range(0, len(sent), size)]) == [
        Command("SOUR1:VOLT", ("0.5",), last=False),
        Command("SOUR1:OFFS", ("1",), last=False),
        Command("MMEM:DATA", ('"a;#,""b"', "3"), data),
        Command("*OPC?"),
    ]


@on(SETUPS)
def test_every_parameter_of_the_stock_driver_answers(rig, caplog):
    rig.stock.timeout(1)
    rig.stock.snapshot(update=True)
    assert rig.device.errors == []
    assert not [record for record in caplog.records if "Could not update" in record.message]


@on(["AWG70002A", "AWG5208"])
def test_a_seqx_from_qcodes_plays_its_volts_markers_and_loop(rig):
    tek, ramp, high = rig.stock, np.linspace(-0.2, 0.2, 2400), np.arange(2400) % 2
    waveforms = [[np.array([ramp, high, 0 * high]), np.array([-ramp / 2, 0 * high, high])]]
    file = tek.makeSEQXFile([1, 0], [1, 7], [0, 0], [0, 0], [0, 1], waveforms, [0.4], "theirs")
    tek.sendSEQXFile(file, "theirs.seqx")
    tek.loadSEQXFile("theirs.seqx")
    tek.ch2.setSequenceTrack("theirs", 1)
    tek.ch2.awg_amplitude(0.4)
    tek.ch2.resolution(bits := tek.ch2.resolution() - 2)
    tek.ch2.state(1)
    tek.play(wait_for_running=False)
    assert (tek.run_state(), tek.sequenceList) == ("Waiting for trigger", ["theirs"])
    playback = rig.emulator.playback(2)
    volts, markers = playback.flatten()
    assert (playback.playing, playback.triggers, rig.device.errors) == (True, [0], [])
    error = volts - np.concatenate([ramp, np.tile(-ramp / 2, 7)])
    assert 0.4 < np.abs(error).max() / (0.2 / (2 ** (bits - 1) - 1)) < 0.501  # the DAC rounds
    assert np.array_equal(markers, np.concatenate([high, np.tile(2 * high, 7)]))
    tek.clearWaveformList()
    assert (tek.ch2.state(), tek.run_state(), tek.ch2.assigned_asset()) == (0, "Stopped", "N/A")


@on(["AWG70001A"])
@pytest.mark.parametrize(
    ("volts", "repeats", "code"),
    [
        (np.zeros(4800), 1, 0),
        (np.zeros(4798), 1, -222),
        (np.zeros(4801), 1, -222),
        (np.full(4800, 0.2525), 1, -222),
        (np.full(4800, np.nan), 1, -222),
        (np.zeros(4800), 2**20 + 1, -222),
    ],
    ids=["good", "short", "odd", "1.01 of full scale", "NaN", "repeats"],
)
def test_a_seqx_past_a_limit_is_not_loaded(rig, volts, repeats, code):
    file = rig.stock.makeSEQXFile([0], [repeats], [0], [0], [0], [[volts]], [0.5], "s")
    rig.stock.sendSEQXFile(file, "s.seqx")
    assert error_of(rig, b'MMEM:OPEN:SASS:SEQ "s.seqx"') == code
    assert rig.stock.sequenceList == ["s"] * (code == 0)


@on(["AWG5014C"])
def test_an_awg_file_from_qcodes_plays_and_resets_what_it_leaves_out(rig):
    tek, ramp, high = rig.stock, np.linspace(-1, 1, 250), np.arange(250) % 2
    tek.ch3.amp(2)
    tek.clock_freq(500e6)
    file = tek.make_awg_file([[ramp]], [[0 * high]], [[high]], [5], [1], [0], [0], channels=[3])
    tek.write("TRIG:TIM 2")
    tek.ch1.state(1)
    tek.send_awg_file("theirs.awg", file)
    assert error_of(rig, b'AWGC:SRES "theirs.awg"') == 0
    playback = rig.emulator.playback(3)
    volts, markers = playback.flatten()
    np.testing.assert_allclose(volts, np.tile(ramp, 5), atol=0.501 / 8191)
    assert np.array_equal(markers, np.tile(2 * high, 5))
    assert (playback.sample_rate, playback.triggers) == (500e6, [0])
    assert (tek.ch1.state(), float(tek.ask("TRIG:TIM?"))) == (0, 0.1)
    tek.send_awg_file("cut.awg", file[:-3])
    assert error_of(rig, b'AWGC:SRES "cut.awg"') == -250


@on(["33522B"])
def test_the_keysight_follows_byte_order_load_and_polarity(rig):
    words = np.array([0, 1, 256, 32767, -32767, -2, 0, 0])
    assert error_of(rig, b"SOUR2:DATA:ARB:DAC big," + block(words.astype(">i2").tobytes())) == 0
    rig.stock.write("FORM:BORD SWAP")
    assert (
        error_of(rig, b"SOUR2:DATA:ARB real," + block((words / 32767).astype("<f4").tobytes())) == 0
    )
    table = b'"s","big",0,onceWaitTrig,maintain,4,"real",2,repeat,lowAtStart,5'
    assert error_of(rig, b"SOUR2:DATA:SEQ " + block(table)) == 0
    rig.stock.write("SOUR2:FUNC:ARB s")
    rig.stock.write("OUTP2:LOAD INF")
    rig.stock.ch2.amplitude(4)
    rig.stock.ch2.output_polarity("INV")
    assert rig.device.errors == []
    playback = rig.emulator.playback(2)
    np.testing.assert_allclose(playback.flatten()[0], np.tile(-words / 32767, 3))
    assert playback.triggers == [8]


@pytest.mark.parametrize(
    ("rig", "cases"),
    [
        (
            "33522B",
            {
                b"DATA:ARB:DAC a," + block(bytes(16)): 0,
                b"DATA:ARB:DAC A," + block(bytes(16)): 786,
                b"DATA:ARB:DAC thirteen_long," + block(bytes(16)): -224,
                b"DATA:ARB:DAC b," + block(bytes(14)): -222,
                b"DATA:ARB:DAC b," + block(bytes(17)): -161,
                b"DATA:ARB:DAC b," + block(b"\x80\0" * 8): -222,
                b"DATA:ARB:DAC b," + block(bytes(2**21)): -225,
                b"DATA:SEQ " + block(b"s,none,1,once,maintain,4"): 785,
                b"DATA:SEQ " + block(b"s,a,1000001,repeat,maintain,4"): -222,
                b"DATA:SEQ " + block(b"s" + b",a,1,once,maintain,4" * 513): -225,
                b"FUNC:ARB:SRAT 250e6;FILT OFF": -221,
                b"SOUR3:VOLT 1": -114,
            },
        ),
        (
            "AWG70002A",
            {
                b"CLOC:SRAT 26e9": -222,
                b"CLOC:SRAT nan": -222,
                b"CLOC:SRAT fast": -104,
                b"CLOC:SRAT": -109,
                b"SOUR1:VOLT 0.51": -222,
                b"NO:SUCH": -113,
                b'MMEM:DEL "open': -102,
                b"MMEM:DATA #x": -102,
                b"\xff\xfe\0": -113,
                b'MMEM:OPEN:SASS:SEQ "none"': -256,
                b'MMEM:DATA "a",' + block(b"no zip") + b'\nMMEM:OPEN:SASS:SEQ "a"': -250,
                b"AWGC:RUN": -221,
            },
        ),
    ],
    indirect=["rig"],
)
def test_bad_commands_go_to_the_error_queue(rig, cases):
    assert [error_of(rig, message) for message in cases] == list(cases.values())


def test_it_listens_on_loopback_alone_and_frees_its_port():
    with emulate("awg5208") as first:
        host, port = first._listener.getsockname()
        assert first.address == f"TCPIP0::127.0.0.1::{port}::SOCKET"
        assert host == "127.0.0.1"
        with pytest.raises(InstrumentError, match="another port"), emulate("33622A", port=port):
            pass
        client = socket.create_connection((host, port))
        client.sendall(b"*OPC?;*OPC?\n")
        assert client.recv(10) == b"1;1\n"
    with client:
        assert client.recv(10) == b""
    assert first._listener.fileno() == -1


def test_an_unknown_model_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'AWG5014C'"), emulate("5014"):
        pass
