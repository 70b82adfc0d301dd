"""Cuts text into directives and prose, dropping other comments and substituting macros on the way."""

import re
from collections.abc import Callable
from typing import Protocol

from glimpy import limits
from glimpy.faults import Fault
from glimpy.formatting import quoted
from glimpy.language.command import Command, Shape
from glimpy.language.parser import parse
from glimpy.language.sources import Source
from glimpy.language.spelling import ELSEWHERE
from glimpy.language.syntax import Name, canonical

_WORD = r"%%?[A-Za-z0-9]+|[^\W\d][^\s!#$%&'()*+,\-./:;<=>?@\[\]]*"
_BLANK = re.compile(r"(?:\s+|![^\n]*)*+")
_DIRECTIVE = re.compile(r"\$([A-Za-z]*)")
_SPECIAL = re.compile(r"[$:!#']")
_SPECIAL_IN_LINE = re.compile(r"[$:!#'\n]")
_SUBSTITUTION = re.compile(rf"#[ \t]*({_WORD})")
_MACRO_NAME = re.compile(_WORD)
_MACRO_OPTIONS = re.compile(r"\((?:![^\n]*|[^$)])*+\)")
_TOPIC = re.compile(r"[ \t]*\$[A-Za-z]+[ \t]*\$?\s*$")
_LINE_BEGINS_DIRECTIVE = re.compile(r"\n\s*\$")
# In a $C comment an apostrophe or a ! is just text, but a line that starts with ! is still passed over.
_COMMENT = re.compile(r"(?:\n[ \t]*![^\n]*|[^$])*+")
# A macro may hold prose, so an apostrophe inside a word opens no string.
_IN_MACRO = re.compile(
    r"![^\n]*|(?<!\w)'[^'\n]*(?:''[^'\n]*)*'|(?P<end>\$?\$(?:ENDM[A-Z]*|END|EN|E)(?![A-Z]))", re.IGNORECASE
)
_SUBFILE = re.compile(r"![^\n]*|(?<!\w)'[^'\n]*'|\$SU(?:B|BF[A-Z]*)?\s+(\w+)", re.IGNORECASE)
_DOUBTS = (
    ("expression", re.compile(r"!=(?!=)"), "! starts a comment, so != was not read; 'not equal' is /="),
    ("formula", re.compile(r"(?<=[\w)]):\w"), ": repeats the directive; for an interaction, write a.b"),
)
_REST_OF_LINE = re.compile(r"[^$\n]*")
_FOREIGN_WORD = re.compile(r"[\w.]*")

_PROSE = re.compile(r"!>[ \t]?([^\n]*)|![^\n]*")
_PROSE_IN_COMMENT = re.compile(r"^[ \t]*!>[ \t]?([^\n]*)", re.MULTILINE)

PROSE = Shape("!>", "comment")
"""That of the comments which a report sets as its text. They are read as a directive, to take their turn in a macro."""

Typist = Callable[[Shape | None], Source | None]
"""Gives the next line typed, knowing which directive is open; None at the end of input."""


class Vocabulary(Protocol):
    def shape(self, word: str) -> Shape: ...

    def substitute(self, name: Name) -> Source: ...

    def is_defined(self, word: str) -> bool: ...

    def example_of(self, word: str) -> str: ...


def find_subfiles(text: str) -> list[tuple[str, int]]:
    """Each subfile's name, and the offset at which its directives start."""
    return [(canonical(match[1]), match.end()) for match in _SUBFILE.finditer(text) if match[1]]


def without_comments(text: str) -> str:
    return _IN_MACRO.sub(lambda match: "" if match[0][0] == "!" else match[0], text)


def add_equivalent(fault: Fault, command: Command, vocabulary: Vocabulary) -> None:
    """If the directive was written in R's way or Stata's, the hint becomes ours."""
    from glimpy.language.habits import hints

    if hint := hints.for_command(command, fault.at, vocabulary.is_defined):
        fault.hint = f"{fault.hint} {hint}" if fault.hint.endswith("Functions start with %.") else hint


class Reader:
    """Reads one level of input: a file, a macro or the prompt. Substituted macros stack on top of it."""

    def __init__(self, source: Source, vocabulary: Vocabulary, position: int = 0, typist: Typist | None = None):
        self.source = source
        self.position = position
        self._vocabulary = vocabulary
        self._typist = typist
        self._suspended: list[tuple[Source, int, str]] = []
        self._last: Shape | None = None
        self._substitutions = self._substituted_text = 0
        self._between = True
        self._prose: Command | None = None
        self._next_prose_line: tuple[str, int] | None = None

    def read(self) -> Command | None:
        """The next directive, parsed; None at the end of the input."""
        while command := self._open():
            if command.shape is PROSE:
                return command
            try:
                if command.shape.form == "comment":
                    self._skip_comment(command.shape)
                    continue
                if command.shape.form == "macro":
                    self._read_macro(command)
                else:
                    self._read_body(command)
                self._between = True
                command.parse()
            except Fault as fault:
                fault.place = fault.place or command.place(fault.at)
                add_equivalent(fault, command, self._vocabulary)
                fault.hint = fault.hint or f"$HELP {command.shape.name} gives its form."
                raise
            return command
        return None

    def recover(self) -> None:
        """After a fault, passes over what is left of the directive; at the prompt, of its line too."""
        if self._suspended:
            self.source, self.position, _ = self._suspended[0]
            self._suspended.clear()
        text = self.source.text
        if self._typist:
            if text[text.rfind("\n", 0, self.position) + 1 : self.position].strip() or not self._between:
                following = _LINE_BEGINS_DIRECTIVE.search(text, self.position)
                self.position = following.start() if following else len(text)
        elif not self._between:
            self.position = _end(_COMMENT, text, self.position)
        self._between = True

    def drop_typed(self) -> None:
        self.recover()
        self.position = len(self.source.text)

    def _fault(self, message: str, hint: str) -> Fault:
        fault = Fault(message, hint, place=self.source.place(self.position))
        fault.chain = [f"substitution #{name}" for _, _, name in reversed(self._suspended)]
        return fault

    def _advance_source(self, open_directive: Shape | None) -> bool:
        if self._suspended:
            self.source, self.position, _ = self._suspended.pop()
            return True
        typed = self._typist(open_directive) if self._typist else None
        if typed:
            self.source, self.position = typed, 0
        return typed is not None

    def _pass_over(self, end: int, comments: re.Pattern[str] = _PROSE) -> None:
        """Moves on to `end`, keeping any prose until the open directive has run. A gap between its lines, of whatever
        kind, starts a new paragraph."""
        for comment in comments.finditer(self.source.text, self.position, end):
            if comment[1] is not None:
                place = self.source.place(comment.start(1))
                words = "\n" * ((place.file, place.line) != self._next_prose_line) + comment[1]
                if self._prose:
                    self._prose.text += "\n" + words
                else:
                    self._prose = Command(PROSE, self.source, comment.start())
                    self._prose.text = words
                self._next_prose_line = place.file, place.line + 1
        self.position = end

    def _open(self) -> Command | None:
        self._substitutions = self._substituted_text = 0
        while True:
            text = self.source.text
            self._pass_over(start := _end(_BLANK, text, self.position))
            if prose := self._prose:
                self._prose = None
                return prose
            if start == len(text):
                if not self._advance_source(None):
                    return None
                continue
            self._between = False
            if text[start] == "#":
                self._substitute()
            elif text[start] == ":":
                if self._last is None:
                    raise self._fault("there is no directive for : to repeat", "Start with a $ and a name.")
                self.position += 1
                return Command(self._last, self.source, start)
            elif not (match := _DIRECTIVE.match(text, start)):
                raise self._outside_any_directive()
            else:
                self.position = match.end()
                if match[1]:
                    self._last = None
                    try:
                        self._last = self._vocabulary.shape(match[1].upper())
                    except Fault as fault:
                        raise self._unknown_directive(fault, start) from None
                    return Command(self._last, self.source, start)
            self._between = True

    def _help_on(self, start: int) -> str:
        word = self.source.text[start : _end(_FOREIGN_WORD, self.source.text, start)][:100]
        example = self._vocabulary.example_of(word)
        return example and f"$HELP {word.upper()} explains this example: {example}"

    def _outside_any_directive(self) -> Fault:
        from glimpy.language.habits import hints

        text, start = self.source.text, self.position
        hint = hints.for_line(text, start, self._vocabulary.is_defined)
        hint = hint or f"A directive starts with $, as in $FIT. {self._help_on(start) or '$HELP says more.'}"
        return self._fault(f"{quoted(text[start : start + 100].split()[0])} is not inside any directive", hint)

    def _unknown_directive(self, fault: Fault, start: int) -> Fault:
        """Where it is another program's word, names that only look like it would mislead."""
        from glimpy.language.habits import hints

        text = self.source.text
        word = text[start + 1 : _end(_FOREIGN_WORD, text, start + 1)].upper()
        if fault.message.startswith("there is no") and word not in ELSEWHERE:
            hint = hints.for_unknown_directive(text, start + 1, self._vocabulary.is_defined) or self._help_on(start + 1)
            fault = Fault(f"there is no directive ${word[:40]}", hint) if hint else fault
        fault.place = self.source.place(start)
        return fault

    def _substitute(self) -> None:
        match = _SUBSTITUTION.match(self.source.text, self.position)
        if not match:
            is_stata = re.fullmatch(r"\w##\w", self.source.text[self.position - 1 : self.position + 3])
            hint = "Stata's a##b is a*b, and a#b is a.b." if is_stata else "A comment starts with !."
            raise self._fault("# must be followed by the name of a macro", hint)
        name = canonical(match[1])
        try:
            source = self._vocabulary.substitute(Name(name))
            self._substitutions += 1
            self._substituted_text += len(source.text)
            hint = "Does a macro substitute itself?"
            limits.DEPTH.check(len(self._suspended) + 1, hint)
            limits.SUBSTITUTIONS.check(self._substitutions, hint)
            limits.SUBSTITUTED_TEXT.check(self._substituted_text, hint)
        except Fault as fault:
            raise self._fault(fault.message, fault.hint) from None
        self._suspended.append((self.source, match.end(), name))
        self.source, self.position = source, 0

    def _read_body(self, command: Command) -> None:
        shape = command.shape
        special = _SPECIAL_IN_LINE if shape.closes == "line" else _SPECIAL
        pieces: list[str] = []
        length = 0
        if shape.form == "topic" and self._typist and (topic := _TOPIC.match(self.source.text, self.position)):
            command.text, self.position = topic[0].strip("$ \t\n"), topic.end()
            return
        while True:
            text, start = self.source.text, self.position
            end = self._next_special(special, shape.form not in ("data", "topic"))
            command.spans.append((length, self.source, start))
            pieces.append(text[start:end])
            length += end - start
            self.position = end
            found = text[end : end + 1]
            for notation, pattern, advice in _DOUBTS if found and not command.doubt else ():
                if (
                    notation == shape.notation
                    and pattern.match(text, end)
                    and text[start:end].rpartition("\n")[2].strip()
                ):
                    command.doubt = advice
                    command.as_meant = "".join(pieces) + text[end : _end(_REST_OF_LINE, text, end)]
            if found == ":" and shape.notation == "formula" and "~" in pieces[-1]:
                command.as_meant = "".join(pieces) + text[end : _end(_REST_OF_LINE, text, end)]
            if found == "!":
                line_end = text.find("\n", end)
                self._pass_over(len(text) if line_end < 0 else line_end)
                continue
            if found == "#":
                self._substitute()
            elif (
                found
                or self._line_closes(shape, pieces)
                or not self._advance_source(shape)
                or (self._typist and not self._suspended and not self.source.text.strip())
            ):
                break
            if not pieces[-1].endswith("\n"):
                pieces.append(" ")
                length += 1
        command.text = "".join(pieces)

    def _line_closes(self, shape: Shape, pieces: list[str]) -> bool:
        if self._suspended or shape.closes == "open":
            return False
        return shape.closes != "fixed" or any(piece.strip() for piece in pieces)

    def _next_special(self, special: re.Pattern[str], strings: bool) -> int:
        """The offset of the next character, outside strings, that the reader must act on."""
        text, position = self.source.text, self.position
        if not strings:
            return _next_in_data(text, position)
        while match := special.search(text, position):
            if match[0] != "'":
                return match.start()
            position = text.find("'", match.end()) + 1
            if not position or _LINE_BEGINS_DIRECTIVE.search(text, match.end(), position):
                self.position = match.start()
                raise self._fault("this string has no closing quote", "End it with '; write '' for a quote.")
        return len(text)

    def _skip_comment(self, shape: Shape) -> None:
        while True:
            self._pass_over(_end(_COMMENT, self.source.text, self.position), _PROSE_IN_COMMENT)
            if self.position < len(self.source.text) or not self._advance_source(shape):
                break
            if self._typist and not self.source.text.strip():
                break
        self._between = True

    def _read_macro(self, command: Command) -> None:
        """Sets the arguments to the macro's name, its text and its options."""
        unclosed = Fault("this macro has no $ENDMACRO", "End its text with $ENDMACRO.")
        start = self._next_in_macro(command, unclosed)
        options = ""
        if bracketed := _MACRO_OPTIONS.match(self.source.text, start):
            command.spans.append((1, self.source, start))
            options, self.position = bracketed[0], bracketed.end()
            start = self._next_in_macro(command, unclosed)
        name = _MACRO_NAME.match(self.source.text, start)
        self.position = name.end() if name else start
        begins = self.source.place(self.position)
        pieces: list[str] = []
        while True:
            text = self.source.text
            end = next((match for match in _IN_MACRO.finditer(text, self.position) if match["end"]), None)
            pieces.append(text[self.position : end.start() if end else None])
            self.position = end.end() if end else len(text)
            if end:
                break
            if not self._advance_source(command.shape):
                raise unclosed
        if not name:
            raise Fault("$MACRO needs a name before its text", "Write $MACRO name text $ENDMACRO.")
        body = Source(begins.file, "".join(pieces), begins.line, begins.column, self.source.folder)
        command.text = f"{options and ' '}{options} {name[0]}{body.text}$ENDMACRO"
        self._between = True
        uncommented = re.sub(r"!.*", lambda comment: " " * len(comment[0]), options)
        command.arguments = (Name(canonical(name[0])), body, options and parse("macro_options", f" {uncommented}"))

    def _next_in_macro(self, command: Command, unclosed: Fault) -> int:
        while (start := _end(_BLANK, self.source.text, self.position)) == len(self.source.text):
            if not self._advance_source(command.shape):
                raise unclosed
        return start


def _next_in_data(text: str, position: int) -> int:
    """In bulk data, str.find for each character in turn is many times faster than a pattern for all."""
    stride = 256
    while position < len(text):
        found = [at for character in "!$:#" if (at := text.find(character, position, position + stride)) >= 0]
        if found:
            return min(found)
        position += stride
        stride *= 2
    return len(text)


def _end(pattern: re.Pattern[str], text: str, position: int) -> int:
    match = pattern.match(text, position)
    return match.end() if match else position
