"""The options that are shared by the directives that read and write tables."""

from glimpy.faults import Fault
from glimpy.interpreter.arguments import choice_option, text_option
from glimpy.language.command import Command

READING_OPTIONS = "SHEET SEP DELIMITER DECIMAL THOUSANDS ENCODING SKIP ROWS HEADER MISSING NA DATES CENTURY TEXT"
"""Those of every directive that reads a table."""
_SEPARATORS = {"TAB": "\t", "\\T": "\t", "COMMA": ",", "SEMICOLON": ";", "SPACE": " ", "SPACES": " ", "WHITESPACE": " "}


def check_none_for_reading(command: Command, *others: str) -> None:
    """For a directive that could have been given a file, and was not."""
    for name, option in command.options.items():
        if name in (*READING_OPTIONS.split(), *others):
            raise Fault(f"the option {name} is for reading a file, and none is named", "Leave it out.", option.at)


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
