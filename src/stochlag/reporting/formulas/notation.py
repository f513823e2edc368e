"""The same few marks of mathematics in plain text, LaTeX and MathML."""

import html
import re
import unicodedata
from abc import ABC, abstractmethod
from itertools import accumulate

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi "
    "omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
GREEK = dict(zip(_GREEK_NAMES.split(), "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", strict=True))
_COMMANDS = {letter: f"\\{name} " for name, letter in GREEK.items()}
_RAISED = str.maketrans("0123456789−-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁻")


def raised(power: int | str) -> str:
    """Return a whole number as a superscript."""
    return str(power).translate(_RAISED)


class Text:
    """The notation of plain text, in which names stay as users type them. The other notations override its marks.

    Each method takes parts that are already written in the notation, and returns them joined by one mark.
    """

    def name(self, name: str, stem: str, dots: int) -> str:
        """Return a variable. Its `name`, such as x_tt, stands for the `stem` with `dots` derivatives in time."""
        return name

    def digits(self, digits: str) -> str:
        return digits

    def half(self) -> str:
        return "½"

    def nabla(self) -> str:
        return "∇"

    def operator(self, sign: str, spaced: bool = True) -> str:
        return f" {sign} " if spaced else sign

    def product(self, factors: list[str]) -> str:
        return " ".join(factors)

    def bracket(self, inner: str, marks: str = "()") -> str:
        return marks[0] + inner + marks[1]

    def power(self, base: str, exponent: str) -> str:
        return base + (raised(exponent) if re.fullmatch("−?[0-9]+", exponent) else f"^({exponent})")

    def fraction(self, above: str, below: str) -> str:
        return "/".join(side if _is_one_factor(side) else f"({side})" for side in (above, below))

    def root(self, inner: str) -> str:
        return f"√({inner})"

    def function(self, name: str, argument: str) -> str:
        return name + self.bracket(argument)


class _Typeset(Text, ABC):
    """A notation in which names become letters, with dots and subscripts."""

    def name(self, name: str, stem: str, dots: int) -> str:
        parts = re.fullmatch(r"([^_]+)_(.+)|(.*[^0-9_])([0-9]+)", stem)  # such as x_left, or q12
        head, index = filter(None, parts.groups()) if parts else (stem, "")
        letters = self.dotted(self.letters(GREEK.get(head, head)), dots)
        if not index:
            return letters
        indices = (self.digits(part) if _is_count(part) else self.name(part, part, 0) for part in index.split(","))
        return self.subscript(letters, self.operator(",", spaced=False).join(indices))

    @abstractmethod
    def letters(self, word: str) -> str:
        """Return a user's word, escaped so that it stays text."""

    @abstractmethod
    def dotted(self, letters: str, dots: int) -> str: ...

    @abstractmethod
    def subscript(self, letters: str, index: str) -> str: ...


class Latex(_Typeset):
    """LaTeX that needs no package."""

    def letters(self, word: str) -> str:
        spelled = "".join(map(_latex_letter, word)).strip()
        return spelled if len(word) == 1 else rf"\mathit{{{spelled}}}"

    def dotted(self, letters: str, dots: int) -> str:
        return rf"\{'d' * dots}ot{{{letters}}}" if dots else letters

    def subscript(self, letters: str, index: str) -> str:
        return f"{letters}_{{{index}}}"

    def digits(self, digits: str) -> str:
        return digits.replace("−", "-")

    def half(self) -> str:
        return self.fraction("1", "2")

    def nabla(self) -> str:
        return r"\nabla "

    def operator(self, sign: str, spaced: bool = True) -> str:
        command = {"−": "-", "±": r"\pm", "×": r"\times"}.get(sign, sign)
        return super().operator(command, spaced or len(command) > 1)

    def product(self, factors: list[str]) -> str:
        return r"\,".join(factors)

    def bracket(self, inner: str, marks: str = "()") -> str:
        return super().bracket(inner, marks) if r"\frac" not in inner else rf"\left{marks[0]}{inner}\right{marks[1]}"

    def power(self, base: str, exponent: str) -> str:
        return f"{base}^{{{exponent}}}"

    def fraction(self, above: str, below: str) -> str:
        return rf"\frac{{{above}}}{{{below}}}"

    def root(self, inner: str) -> str:
        return rf"\sqrt{{{inner}}}"

    def function(self, name: str, argument: str) -> str:
        command = {"sign": r"\mathrm{sign}", "atan": r"\arctan"}.get(name, f"\\{name}")
        return command + self.bracket(argument)


class MathML(_Typeset):
    """MathML, as it stands inside a <math> element."""

    def letters(self, word: str) -> str:
        # A browser sets one letter in italics, and several upright. The xx of u_xx is two letters, and no word.
        if re.fullmatch("[txy]{2,}", word):
            return f"<mrow>{''.join(map(self.letters, word))}</mrow>"
        return f"<mi>{html.escape(word)}</mi>"

    def dotted(self, letters: str, dots: int) -> str:
        # Full stops, raised: without a font for mathematics, a browser lays a true accent on its letter.
        marks = f'<mpadded depth="0.15em"><mtext>{"." * dots}</mtext></mpadded>'
        return f'<mover accent="true">{letters}{marks}</mover>' if dots else letters

    def subscript(self, letters: str, index: str) -> str:
        return f"<msub>{letters}<mrow>{index}</mrow></msub>"

    def digits(self, digits: str) -> str:
        return f"<mn>{digits}</mn>"

    def half(self) -> str:
        return '<mfrac displaystyle="false"><mn>1</mn><mn>2</mn></mfrac>'

    def nabla(self) -> str:
        return '<mi mathvariant="normal">∇</mi>'

    def operator(self, sign: str, spaced: bool = True) -> str:
        gap = "0.25em" if spaced else "0em"
        return f'<mo lspace="{gap}" rspace="{gap}">{sign}</mo>'

    def product(self, factors: list[str]) -> str:
        return '<mspace width="0.17em"></mspace>'.join(factors)

    def bracket(self, inner: str, marks: str = "()") -> str:
        left, right = (f'<mo stretchy="false" lspace="0em" rspace="0em">{mark}</mo>' for mark in marks)
        return f"<mrow>{left}{inner}{right}</mrow>"

    def power(self, base: str, exponent: str) -> str:
        return f"<msup><mrow>{base}</mrow><mrow>{exponent}</mrow></msup>"

    def fraction(self, above: str, below: str) -> str:
        return f'<mfrac displaystyle="true"><mrow>{above}</mrow><mrow>{below}</mrow></mfrac>'

    def root(self, inner: str) -> str:
        return f"<msqrt>{inner}</msqrt>"

    def function(self, name: str, argument: str) -> str:
        return self.letters(name) + self.bracket(argument)


def _is_one_factor(words: str) -> bool:
    """Return whether every space in a formula stands inside brackets."""
    depths = accumulate((letter == "(") - (letter == ")") for letter in words)
    return all(depth > 0 for letter, depth in zip(words, depths, strict=True) if letter == " ")


def _is_count(word: str) -> bool:
    return word.isascii() and word.isdigit()


def _latex_letter(letter: str) -> str:
    """Return one letter of a name in LaTeX. A sign that could begin a command becomes a question mark."""
    if letter.isascii() and letter.isalnum():
        return letter
    if letter in _COMMANDS or letter == "_":
        return _COMMANDS.get(letter, r"\_")
    return rf"\textit{{{letter}}}" if unicodedata.category(letter)[0] in "LMN" else "?"
