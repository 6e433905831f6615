"""The C header and the MATLAB files. Users' text appears only in their opening comment."""

import hashlib
import math
import re
import textwrap
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from synth.controller.cascades import Section
from synth.controller.controller import ROLES, Controller
from synth.controller.kernel import TINY
from synth.errors import InputError, printable
from synth.files.spelling import spell_out
from synth.linear.block import damping
from synth.results.export import ExportData
from synth.version import VERSION

# MATLAB and C99 tell names apart by 63 characters, and the longest ending takes 26.
_LONGEST_NAME = 36
# Functions of MATLAB and its control and signal toolboxes that are likely names for an export.
_MATLAB_FUNCTIONS = """
    abs alpha angle area axes axis bandpass bandstop bandwidth bar beta bilinear bode box butter c2d
    cell cheby1 cheby2 clock connect conv d2c damp dcgain diff disp double ellip error exp feedback
    fft figure filt filter filtfilt flow frd freqz gamma grid highpass hold image impulse initial
    input inv kalman legend length light line load log lowpass lqg lqr lsim margin max mean mesh min
    nichols norm nyquist open parallel path peaks pi pid place plot pole poly power print real reset
    residue rotate run save series set sigma sign sim single size slice sosfilt spline ss step
    system table text tf timer type view window zero zoom zpk
"""


def require_name(name: str) -> None:
    """Raise `InputError` unless files, C symbols and a MATLAB function can all start with it."""
    if not re.fullmatch(rf"[A-Za-z][A-Za-z0-9_]{{,{_LONGEST_NAME - 1}}}", name):
        raise InputError(
            f"The name '{on_one_line(name)[:60]}' cannot start a symbol in C and MATLAB. Give a "
            f"letter and then letters, digits or _, up to {_LONGEST_NAME} in all, such as "
            f"{_identifier(name)[:_LONGEST_NAME]}."
        )


def header(export: ExportData, stem: str) -> str:
    """The C header. Its include guard holds a hash, to detect another header of the same name."""
    rows_need_double = export.controller is not None and not export.rows_in_single.adequate
    names = {"prefix": _identifier(stem), "rows_need_double": rows_need_double}
    code = _render("header.h.jinja", export, [], fingerprint=0, **names)
    fingerprint = _fingerprint(code)
    return _render("header.h.jinja", export, _preface(export), fingerprint=fingerprint, **names)


def _fingerprint(code: str) -> str:
    return hex(int.from_bytes(hashlib.sha256(code.encode()).digest()[:4]) >> 1 | 1)


def has_own_fingerprint(text: str) -> bool:
    """Whether this is a header whose include guard still has the hash of its code."""
    found = re.search(r"#define \w+_SYNTH_H (0x\w+)", text)
    code = re.sub(r"\A/\*\n(?: \* .*\n)+", "/*\n", text)  # without the preface
    return found is not None and _fingerprint(code.replace(found[1], "0")) == found[1]


def matlab_script(export: ExportData, rows: Mapping[str, list[list[float]]]) -> str:
    return _render("script.m.jinja", export, _preface(export), rows=rows)


def matlab_function(export: ExportData, name: str) -> str:
    require_name(name.removesuffix("_controller"))
    return _render("controller.m.jinja", export, _preface(export), function=name)


def on_one_line(text: str) -> str:
    return printable(text).replace("\n", " ")


def _render(template: str, export: ExportData, preface: list[str], **names: Any) -> str:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("synth.files.exports", "."),
        trim_blocks=True,
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["in_c_comment"] = _in_c_comment
    environment.filters["in_c"] = _long_double
    names["tiny"] = {"single": TINY[np.float32], "double": TINY[np.float64]}
    if controller := export.controller:
        names |= {"vector": export.test_vector, **_layout(controller)}
    return environment.get_template(template).render(
        export=export, controller=controller, preface=preface, **names
    )


def _layout(controller: Controller) -> dict[str, Any]:
    """Each section's label and row, and the (start, stop) indices of each role's sections."""
    sections: list[tuple[str, list[float]]] = []
    spans = {}
    for role in ROLES:
        if stage := controller.stages[role]:
            spans[role] = len(sections), len(sections) + len(stage)
            sections += [(f"{role}: {_label(section)}", section.row.tolist()) for section in stage]
    return {"sections": sections, "spans": spans}


def _label(section: Section) -> str:
    source = section.source
    if source.delay:
        return f"a delay of {1e6 * source.delay:.4g} us"
    parts = []
    for kind, roots in (("zero", source.zeros), ("pole", source.poles)):
        hz = abs(roots) / (2 * np.pi)
        if roots.imag.any():
            parts.append(f"{kind}s at {hz[0]:.5g} Hz with damping {damping(roots)[0]:.3g}")
        else:
            for root, corner in zip(roots, hz, strict=True):
                side = "right-half-plane " if root.real > 0 else ""
                parts.append(f"{side}{kind} at {corner:.5g} Hz")
    return ", ".join(parts) or "a gain"


def _preface(export: ExportData) -> list[str]:
    """The lines of the comment that opens a source file."""
    prewarp = f", prewarped at {export.prewarp:g} Hz" if export.prewarp else ""
    subject, where = ("Controller", " on the sampled rig") if export.controller else ("Filter", "")
    status = f"Specification {'met' if export.met else 'NOT MET'}."
    if export.result.problem.loop.reset is not None:
        status += (
            f" In double precision σ₂ peaks at {100 * export.sigma2_peak:.4g} % "
            f"({export.sigma2_peak_hz:.4g} Hz){where}."
        )
    paragraphs = [
        f"{subject} for: {export.result.problem.loop.name or 'a reset control loop'}",
        f"Written by synth {VERSION}: Tustin at {export.sample_rate:.10g} Hz{prewarp}.",
        status,
        *([export.stability.text] if export.stability else []),
        *(f"Doubt: {doubt}" for doubt in export.doubts),
        *export.advice,
        *(f"Warning: {warning}" for warning in export.warnings if warning not in export.doubts),
    ]
    lines = []
    for paragraph in paragraphs:
        lines += textwrap.wrap(on_one_line(spell_out(paragraph)), 92, subsequent_indent="  ")
    return lines


def _long_double(value: float) -> str:
    """A constant that -fsingle-precision-constant leaves alone, and that rounds to `value`."""
    value = float(value)
    text = repr(value)
    # C rounds it twice, which can give the wrong double if it is nearly halfway between two.
    if abs(Fraction(text) - Fraction(value)) > 0.49 * math.ulp(value):
        text = f"{value:.16e}"
    return f"{text}L"


def _in_c_comment(line: str) -> str:
    """`line` without comment marks, trigraphs, or a last backslash that would splice the next."""
    safe = re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", line)
    return f"{safe}." if line.endswith("\\") else safe


def _identifier(stem: str) -> str:
    """The C symbols' prefix: the file's name, so that one program can hold several filters."""
    name = re.sub(r"[^a-z0-9]+", "_", stem.lower()).strip("_")
    return name if name[:1].isalpha() else f"filter_{name}".rstrip("_")


def name_clash_warning(name: str) -> str | None:
    """A warning if a script of this name would hide a MATLAB function."""
    if name not in _MATLAB_FUNCTIONS.split():
        return None
    return (
        f"{name}.m hides MATLAB's own function {name} wherever that folder is current or on the "
        f"path. Delete {name}.m, which no other file needs, or use --name my_{name}."
    )
