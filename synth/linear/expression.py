"""A parser for expressions in `s`, as typed in MATLAB or Python or pasted from a paper.

They are parsed by recursive descent and never executed. Where MATLAB and Python would disagree
(``a^b^c``) or a reader could (``1/2s``), the parser asks for brackets.
"""

import inspect
import math
import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple, NoReturn

import numpy as np

from synth.errors import InputError, suggest
from synth.linear.block import Block, StatedBlock, from_polynomials
from synth.linear.sections import NOTCH_BY_DAMPING, PARALLEL_PID, SECTIONS, S, notch_warnings

MAX_LENGTH = 10_000
MAX_DEGREE = 100
MAX_NESTING = 50

_CONSTANTS = {"s": S, "pi": Block(gain=math.pi)}
_LOOKALIKES = str.maketrans(
    {**dict.fromkeys("−–—‐‑", "-"), **dict.fromkeys("×·⋅∗∙", "*"), **dict.fromkeys("÷∕⁄", "/")}
    | {"π": " pi ", "\u200b": "", "\ufeff": ""}
)
_SUPERSCRIPT = re.compile("[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_TOKEN = re.compile(
    r"""(?P<space>\s*)(?:
        (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)
      | (?:(?:np|numpy|math|control|ct)\.)?(?P<name>[A-Za-z_]\w*)
      | (?:\.(?=[*/^]))?(?P<symbol>\*\*|\S)
    )""",
    re.VERBOSE | re.ASCII,
)
_Argument = Block | list[float]


class _Token(NamedTuple):
    kind: str
    text: str
    start: int
    after_space: bool


def parse(text: str) -> Block:
    """The block that `text` describes.

    Examples
    --------
    >>> block = parse("2 exp(-0.001s) / (s(s + 4))")
    >>> block.gain, block.delay, sorted(block.poles.real.tolist())
    (2.0, 0.001, [-4.0, 0.0])
    """
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"The expression has {len(text):,} characters and the limit is {MAX_LENGTH:,}; "
            "give a model this large as frequency-response data."
        )
    text = _SUPERSCRIPT.sub(lambda power: f"^({power[0]})", text)
    parser = _Parser(unicodedata.normalize("NFKC", text).translate(_LOOKALIKES))
    with np.errstate(all="ignore"):  # Block itself refuses what is not finite
        block = parser.expression()
    if block.delay < 0:
        raise InputError("The delay is negative; write a delay as exp(-T*s) with T above zero.")
    return StatedBlock(block, cautions=parser.cautions) if parser.cautions else block


def _check_degree(degree: float) -> None:
    if degree > MAX_DEGREE:
        raise InputError(f"The degree is above the limit of {MAX_DEGREE}; reduce the model.")


def _number(value: _Argument) -> float:
    if isinstance(value, list) or value.roots.size or value.delay:
        raise InputError("A plain number is needed here, without s.")
    return value.gain


def _exp(x: Block) -> Block:
    if x.poles.size == 0 and not x.delay and x.zeros.tolist() == [0]:
        return Block(delay=-x.gain)
    if x.roots.size or x.delay:
        raise InputError("exp takes a number or -T*s; write a delay as exp(-T*s).")
    return Block(gain=np.exp(x.gain))


def _sqrt(x: float) -> Block:
    if x < 0:
        raise InputError(f"The square root of {x:g} is not real; check the sign.")
    return Block(gain=math.sqrt(x))


def _tf(num: list, den: list) -> Block:
    _check_degree(max(len(num), len(den)) - 1)
    return from_polynomials(num, den)


_FUNCTIONS: dict[str, Callable[..., Block]] = {"exp": _exp, "sqrt": _sqrt, "tf": _tf, **SECTIONS}


def _call(name: str, arguments: list[_Argument], named: dict[str, _Argument]) -> Block:
    signature = inspect.signature(_FUNCTIONS[name])
    try:
        given = signature.bind(*arguments, **named).arguments
    except TypeError as error:
        parameters = signature.parameters.values()
        keys = [param.name for param in parameters if param.kind != param.KEYWORD_ONLY]
        alternative = {"notch": f" or {NOTCH_BY_DAMPING}", "pid": f" or {PARALLEL_PID}"}.get(
            name, ""
        )
        raise InputError(f"{error}; write {name}({', '.join(keys)}){alternative}.") from None
    for key, value in given.items():
        wanted = signature.parameters[key].annotation
        if wanted is list:
            given[key] = value if isinstance(value, list) else [_number(value)]
        elif wanted is not Block or isinstance(value, list):
            given[key] = _number(value)
    return _FUNCTIONS[name](**given)


def _power(base: Block, exponent: Block) -> Block:
    power = _number(exponent)
    if base.roots.size == 0 and not base.delay:
        return Block(gain=np.float64(base.gain) ** power)
    if not power.is_integer():
        raise InputError(f"The power {power:g} of s is not whole; use a rational approximation.")
    _check_degree(abs(power) * max(base.zeros.size, base.poles.size, 1))
    return base ** int(power)


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens: list[_Token] = []
        for found in _TOKEN.finditer(text.rstrip()):
            kind = found.lastgroup or ""
            self.tokens.append(_Token(kind, found[kind], found.start(kind), bool(found["space"])))
        self.tokens += 2 * [_Token("end", "", len(text), True)]
        self.position = 0
        self.depth = 0
        self.in_list = False
        self.cautions: list[str] = []

    def expression(self) -> Block:
        try:
            block = self.sum()
            if self.next.text == ",":
                raise InputError("A comma stands outside a call; write decimals with a point.")
            if self.next.kind != "end":
                self.expected("an operator")
        except InputError as error:
            start = self.next.start
            excerpt = " ".join(self.text[max(0, start - 25) : start + 10].split())
            raise InputError(f"{error} (near '{excerpt}')" if excerpt else str(error)) from None
        return block

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def take(self, *symbols: str) -> str:
        """Consume the next token if it is one of `symbols`, and return it; else ''."""
        if self.next.text not in symbols:
            return ""
        self.position += 1
        return self.tokens[self.position - 1].text

    def expected(self, what: str) -> NoReturn:
        found = f"'{self.next.text}'" if self.next.text else "the end"
        raise InputError(f"Expected {what} but found {found}.")

    def checked(self, block: Block) -> Block:
        _check_degree(max(block.zeros.size, block.poles.size))
        return block

    def starts_element(self) -> bool:
        """Whether a space begins a new list element here, as in MATLAB's [1 -2 pi]."""
        if not (self.in_list and self.next.after_space):
            return False
        return self.next.text not in "+-" or not self.tokens[self.position + 1].after_space

    def sum(self) -> Block:
        block = self.product()
        while not self.starts_element() and (sign := self.take("+", "-")):
            term = self.product()
            block = self.checked(block + term if sign == "+" else block - term)
        return block

    def product(self) -> Block:
        block, operator = self.signed(self.power), "*"
        while True:
            if (self.next.kind == "name" or self.next.text == "(") and not self.starts_element():
                if operator == "/":
                    raise InputError(
                        "A product without * after a division can be read two ways; "
                        "add brackets, as in 1/(2*s) or (1/2)*s."
                    )
            elif not (operator := self.take("*", "/")):
                return block
            factor = self.signed(self.power)
            block = self.checked(block / factor if operator == "/" else block * factor)

    def signed(self, operand: Callable[[], Block]) -> Block:
        negative = False
        while sign := self.take("+", "-"):
            negative ^= sign == "-"
        return -operand() if negative else operand()

    def power(self) -> Block:
        base = self.atom()
        if not self.take("^", "**"):
            return base
        exponent = self.signed(self.atom)
        if self.next.text in ("^", "**"):
            raise InputError("MATLAB and Python read a^b^c differently; add brackets.")
        return _power(base, exponent)

    def atom(self) -> Block:
        token = self.next
        if self.take("("):
            return self.nested(in_list=False, closing=")")
        if token.kind not in ("number", "name"):
            self.expected("a number, s or a bracket")
        self.position += 1
        if token.kind == "number":
            return Block(gain=float(token.text))
        if token.text in _CONSTANTS:
            return _CONSTANTS[token.text]
        if token.text in _FUNCTIONS:
            return self.call(token.text)
        known = [*_CONSTANTS, *_FUNCTIONS]
        raise InputError(f"Unknown name '{token.text}'. {suggest(token.text, known)}")

    def nested(self, *, in_list: bool, closing: str = "") -> Block:
        if self.depth == MAX_NESTING:
            raise InputError(f"Brackets are nested over {MAX_NESTING} deep; flatten them.")
        outer = self.depth, self.in_list
        self.depth, self.in_list = self.depth + 1, in_list
        block = self.sum()
        self.depth, self.in_list = outer
        if closing and not self.take(closing):
            self.expected(f"an operator or '{closing}'")
        return block

    def call(self, name: str) -> Block:
        if not self.take("("):
            self.expected(f"'(' after {name}")
        arguments, named = [], {}
        while not self.take(")"):
            if self.next.kind == "name" and self.tokens[self.position + 1].text == "=":
                key = self.next.text.lower()
                if key in named:
                    raise InputError(f"{name} has {key} twice; give each argument once.")
                self.position += 2
                named[key] = self.argument()
            else:
                arguments.append(self.argument())
            if not self.take(",") and self.next.text != ")":
                self.expected("',' or ')'")
        block = _call(name, arguments, named)
        if name == "notch" and len(arguments) == 3:
            self.cautions += notch_warnings(*map(_number, arguments))
        return block

    def argument(self) -> _Argument:
        if not self.take("["):
            return self.nested(in_list=False)
        numbers = []
        while not self.take("]"):
            numbers.append(_number(self.nested(in_list=True)))
            self.take(",")
        return numbers
