"""The names under which an exported script would hide one of MATLAB's own functions."""

# Functions of MATLAB and its control and signal toolboxes that are likely names for an export.
_FUNCTIONS = """
    abs alpha angle area axes axis bandpass bandstop bandwidth bar beta bilinear bode box butter c2d
    cell cheby1 cheby2 clock connect conv d2c damp dcgain diff disp double ellip error exp feedback
    fft figure filt filter filtfilt flow frd freqz gamma grid highpass hold image impulse initial
    input inv kalman legend length light line load log lowpass lqg lqr lsim margin max mean mesh min
    nichols norm nyquist open parallel path peaks pi pid place plot pole poly power print real reset
    residue rotate run save series set sigma sign sim single size slice sosfilt spline ss step
    system table text tf timer type view window zero zoom zpk
"""


def name_clash_warning(name: str) -> str | None:
    """A warning if a script of this name would hide a MATLAB function."""
    if name not in _FUNCTIONS.split():
        return None
    return (
        f"{name}.m hides MATLAB's own function {name} wherever that folder is current or on the "
        f"path. Delete {name}.m, which no other file needs, or use --name my_{name}."
    )
