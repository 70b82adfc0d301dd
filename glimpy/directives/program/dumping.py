"""$DUMP and $RESTORE."""

from glimpy.files import paths
from glimpy.interpreter.arguments import Items
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.language.syntax import String
from glimpy.results import Notice
from glimpy.values.vectors import written


def _dump_name(glim: Interpreter, command: Command) -> String:
    items = Items(glim, command)
    at = items.at
    name = (
        String(glim.outlets.channels.attached(items.whole("a channel"), at).name, at)
        if items.has_number()
        else items.string()
    )
    items.end()
    return name


@directive("DUmp", offers="files", slow=True)
def dump(glim: Interpreter, command: Command) -> None:
    """$DUMP 'file'

    Saves the whole workspace: data, macros, the model and the fit. An old file is replaced only once the new
    one is whole. Every later glimpy will open it.

    $yvar y $fit x $dump 'work.dump'
    """
    from glimpy.files.dumps import archive

    name = _dump_name(glim, command)
    with paths.replacing(name.text, name.at) as stream:
        archive.write(
            stream,
            {key: value for key, value in glim.workspace.names.items() if written(key) == key},
            glim.workspace.state,
        )


@directive("REStore", offers="files", slow=True)
def restore(glim: Interpreter, command: Command) -> Results:
    """$RESTORE 'file'

    Replaces the workspace with one that $DUMP saved.

    $yvar y $fit x $dump 'work.dump' $end $restore 'work.dump' $display e
    """
    from glimpy.files.dumps import archive

    name = _dump_name(glim, command)
    glim.workspace.replace_all(*archive.read(paths.find(name.text, command.source.folder, name.at)))
    state = glim.workspace.state
    for key, fit in ((None, state.fit), *state.stored.items()):
        for warning in fit.outdated_warnings() if fit else ():
            yield Notice(warning.code, f"in {written(key)}, {warning.message}") if key else warning
