"""What a record prints, and the commands in a message or a page."""

import html
import io
import re
import shlex

from rich.console import Console


def commands_in(text):
    """The arguments of each command that is in quotes, after a colon, or in a page's <pre>."""
    lines = "\n".join(re.findall(r"<pre>(synth .*?)</pre>", text, re.DOTALL))
    found = html.unescape(lines).splitlines() or re.findall(r"(?m): (synth .*)$", text)
    found = found or re.findall(r"'(synth \w+ .*?)'(?:\.| shows)", " ".join(text.split()))
    return [shlex.split(command)[1:] for command in found]


def words(record):
    """What a record prints, on one line."""
    return " ".join(repr(record).split())


def on_terminal(view, width=80):
    """The lines of a view in a terminal of this width."""
    text = io.StringIO()
    Console(file=text, width=width).print(view)
    return [line.rstrip() for line in text.getvalue().splitlines()]
