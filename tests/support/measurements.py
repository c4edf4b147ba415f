"""Files as scopes and network analysers save them, made from known signals."""

import numpy as np
from scipy import special

START, STEP = -2e-8, 2e-10
TIME = START + STEP * np.arange(400)


def edge(t, rise=2e-9):
    return special.ndtr(t / rise * 2 * special.ndtri(0.9))


def _rows(form, *columns):
    return "".join(form.format(*row) + "\n" for row in zip(*columns, strict=False))


def _beside(settings, form, t, v):
    return _rows("{}," + form, [*settings, *[",,"] * t.size], t, v)


def _tek_tds(t, v):
    settings = [f"Record Length,{t.size:e},", f"Sample Interval,{STEP:e},", "Trigger Point,100,"]
    settings += [",,", "Source,CH2,", "Vertical Units,V,", "Horizontal Units,s,", "Probe Atten,10,"]
    return _beside(settings, "{:17.12f},{:10.5f},", t, v)


def _tek_dpo(t, v):
    settings = [f'"Record Length",{t.size},"Points"', '"Sample Interval",2.00000000e-010,s']
    return _beside([*settings, '"Trigger Point",100,"Samples"', '"",,'], "{:.8e},{:.8e}", t, v)


def _tek_mso(t, v):
    pairs = [("Channel", "CH1", "CH2"), ("Horizontal Units", "s", "s")]
    pairs += [("Sample Interval", STEP, STEP), ("Vertical Units", "V", "V")]
    top = _rows("{0},{1},,{0},{2}", *zip(*pairs, strict=True))
    return f"Model,MSO54\n{top}\nTIME,CH1,,TIME,CH2\n" + _rows("{0:e},0,,{0:e},{1:e}", t, v)


def _keysight(t, v):
    """With a row off the screen at either end, and the table of an FFT after the channel's."""
    rows = f"{t[0] - STEP:+E},\n" + _rows("{:+E},{:+E}", t, v) + f"{t[-1] + STEP:+E},\n"
    return f"x-axis,2\nsecond,Volt\n{rows}x-axis,FFT\nHertz,dBV\n0,-60\n1e6,-70\n"


def _infiniium(t, v):
    top = f"Revision:,0\nType:,raw\nStart:,0\nPoints:,{t.size}\nXInc:,{STEP:E}\nXOrg:,{START:E}\n"
    return top + "XUnits:,Second\nYInc:,1e-5\nYUnits:,Volt\nTime:,12:30:01\nData:,\n"


def _siglent(t, v):
    """Its horizontal unit is that of the screen's scale, and its times have too few digits."""
    top = (
        f"Record Length,Analog:{t.size}\nSample Interval,CH2:{STEP:.13f}\nVertical Units,CH2:V,,\n"
    )
    top += "Horizontal Units,ns,,\nHorizontal Scale,5.0000000000,,\nSource,CH2\nSecond,Volt\n"
    return top + _rows("{: .11f},{:.5f}", t, v)


def _lecroy(t, v, segments=1):
    top = f"LECROYHDO6104,1234,Waveform\nSegments,{segments},SegmentSize,{t.size}\n"
    top += "Segment,TrigTime,TimeSinceSegment1\n"
    top += "".join(f"#{k + 1},01-Jan-2024 10:00:00,{k * 1e-3}\n" for k in range(segments))
    return top + "Time,Ampl\n" + _rows("{:.7g},{:.7g}", t, v) * segments


def _pico(t, v):
    rows = _rows("{:.8f};0.00000000;{:.8f}", t * 1e6, v * 1e3).replace(".", ",")
    return "Zeit;Kanal A;Kanal B\n(us);(V);(mV)\n\n" + rows


LAYOUTS = {
    "Tektronix TDS": _tek_tds,
    "Tektronix DPO7000": _tek_dpo,
    "Tektronix MDO": lambda t, v: (
        f"Model,MDO3104\n\nHorizontal Units,s,\nSample Interval,{STEP},\nVertical Units,A,V\n"
        "Label,,\nTIME,CH1,CH2\n" + _rows("{0:e},{1:g},{1:g}", t, v)
    ),
    "Tektronix MSO5": _tek_mso,
    "Keysight InfiniiVision": _keysight,
    "Keysight Infiniium": lambda t, v: _infiniium(t, v) + _rows("{:E},{:E}", t, v),
    "Keysight Infiniium, Y only": lambda t, v: _infiniium(t, v) + _rows("{:E}", v),
    "Rigol DS1000Z": lambda t, v: (
        f"X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,{START:e},{STEP:e}\n"
        + _rows("{},0.00e+00,{:.4e},", range(t.size), v)
    ),
    "Rigol DS1000B": lambda t, v: ",CH2\nSecond,Volt\n" + _rows("{:.5e},{:.5e}, ", t, v),
    "Rigol DHO": lambda t, v: "Time(s),CH2V\n" + _rows("{:+e},{:+e}", t, v),
    "Rigol DHO, memory": lambda t, v: (
        f"CH2V,t0 ={START:e}, tInc = {STEP:e},\n" + _rows("{:+e},,", v)
    ),
    "Siglent SDS1000X-E": _siglent,
    "Siglent SDS800X": lambda t, v: (
        f"Record Length,Analog:{t.size}\nSample Interval,{STEP:E}\nVertical Units,V,\n"
        "Horizontal Units,s\nSource,C2\nSecond,Value\n" + _rows("{:E},{:E}", t, v)
    ),
    "R&S RTB": lambda t, v: "in s,C2 in V\n" + _rows("{:.5E},{:.5E}", t, v),
    "R&S RTB, peak detect": lambda t, v: (
        "in s,C2 in V\n" + _rows("{0:.5E},{1:.5E}\n{0:.5E},{2:.5E}", t, v - 0.01, v + 0.01)
    ),
    "R&S RTO": lambda t, v: _rows("{:.4g};{:.8g} ", t, v),
    "R&S RTO, Y only": lambda t, v: _rows("0;{:.8g}", v),
    "LeCroy": _lecroy,
    "LeCroy, spaces": lambda t, v: _lecroy(t, v).replace(",", " "),
    "LeCroy, sequence": lambda t, v: _lecroy(t, v, 3),
    "PicoScope": lambda t, v: "Time,Channel B\n(ns),(V)\n\n" + _rows("{:.8f},{:.8f}", t * 1e9, v),
    "PicoScope, German": _pico,
}


def save_scope(folder, layout, volts):
    """The file of a scope whose last channel saw `volts` at TIME."""
    path = folder / ("trace.Wfm.csv" if "RTO" in layout else "trace.csv")
    if layout == "R&S RTO, Y only":
        (folder / "trace.csv").write_text(f"Resolution:{STEP}:\nXStart:{START}:\nRecordLength:400:")
    path.write_text(LAYOUTS[layout](TIME, volts), newline="\r\n")
    return path


def save_trace(folder, t, *channels):
    names = "".join(f",CH{k + 1} (V)" for k in range(len(channels)))
    np.savetxt(folder / "trace.csv", np.c_[t, *channels], "%.8g", ",", header=f"Time (s){names}")
    return folder / "trace.csv"


def save_sweep(folder, f, s21, *, noise=0.0, options="Hz S RI R 50"):
    s = s21 + noise * np.random.default_rng(3).normal(size=(f.size, 2)) @ [1, 1j]
    zero = np.zeros(f.size)
    table = np.c_[f, zero, zero, s.real, s.imag, s.real, s.imag, zero, zero]
    np.savetxt(folder / "line.s2p", table, "%.10g", header=options)
    return folder / "line.s2p"
