"""Writes reference.md from the records behind $HELP, and the index by which a directive's module is found."""

from pathlib import Path

from glimpy import directives
from glimpy.interpreter import manual
from glimpy.interpreter.registry import DIRECTIVES

Path(__file__).with_name("reference.md").write_text(manual.reference(), encoding="utf-8")
directives.INDEX.write_text(DIRECTIVES.index_text(), encoding="utf-8")
