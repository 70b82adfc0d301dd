"""The options that $IMPORT and $EXPORT share."""

from glimpy.faults import Fault
from glimpy.interpreter.arguments import choice_option, text_option
from glimpy.language.command import Command

_SEPARATORS = {"TAB": "\t", "\\T": "\t", "COMMA": ",", "SEMICOLON": ";", "SPACE": " ", "SPACES": " ", "WHITESPACE": " "}


def separator_option(command: Command) -> str | None:
    given = text_option(command, "SEP") or text_option(command, "DELIMITER")
    separator = None if given is None else _SEPARATORS.get(given.upper(), given)
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise Fault("the separator must be one character, or TAB or SPACE")
    return separator


def decimal_option(command: Command) -> str | None:
    given = text_option(command, "DECIMAL")
    return (
        given
        if given in (None, ".", ",")
        else {"POINT": ".", "DOT": ".", "COMMA": ","}[
            choice_option(command, "DECIMAL", ("POINT", "DOT", "COMMA")) or ""
        ]
    )
