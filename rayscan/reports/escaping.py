"""Text that stays text in a spreadsheet, in Markdown and in LaTeX."""

import re
import unicodedata

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_MATHEMATICS = {
    **dict(
        zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", [f"\\{x}" for x in _GREEK.split()], strict=True)
    ),
    **{digit: f"^{value}" for value, digit in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{digit: f"_{value}" for value, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{"⁺": "^+", "⁻": "^-", "′": "'", "−": "-", "<": "<", ">": ">", "|": "|", "→": r"\to"},
    **{"±": r"\pm", "×": r"\times", "≤": r"\leq", "≥": r"\geq", "∞": r"\infty"},
}
_LATEX = str.maketrans(
    {
        **{sign: rf"\ensuremath{{{code}}}" for sign, code in _MATHEMATICS.items()},
        **{sign: "\\" + sign for sign in "#$%&_{}"},
        **{sign: f"{{{sign}}}" for sign in "[]*"},  # after \\, these would be its options
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "`": r"\textasciigrave{}",  # or ?` would turn into ¿
    }
)


def for_latex(text: str) -> str:
    """`text` for pdfLaTeX, which reads accented Latin letters as they are."""
    return re.sub("-(?=-)", "-{}", unicodedata.normalize("NFC", text).translate(_LATEX))


def for_markdown(text: str) -> str:
    """`text` for a cell of a Markdown table."""
    return re.sub(r"([\\`*_\[\]<>|$&~])", r"\\\1", text)


def for_spreadsheet(text: str) -> str:
    """`text` for a CSV cell. Spreadsheets would run one that starts like a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
