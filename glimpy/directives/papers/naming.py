"""$LABEL."""

from glimpy.faults import Fault
from glimpy.interpreter.arguments import Items
from glimpy.interpreter.formulae import expression_key, stated_key
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.language.syntax import Call, Chain, Name, Prefix
from glimpy.models.statement.expression_keys import key_of
from glimpy.results import Column, Table
from glimpy.values.vectors import Vector, kind_of, written
from glimpy.workspace.workspace import Workspace


def _is_known_to_a_fit(workspace: Workspace, key: str) -> bool:
    """A fit keeps its own data, which may since have been deleted."""
    fits = filter(None, (workspace.state.fit, *workspace.state.stored.values()))
    return any(key in fit.frame.data or key in fit.predictor.parameter_names for fit in fits)


def _key(items: Items) -> str:
    workspace, item = items.workspace, items.peek()
    if not isinstance(item, Name | Call | Chain | Prefix):
        raise items.expected("a vector, an expression or a stored fit")
    items.take()
    key = workspace.key(item) if isinstance(item, Name) else key_of(item, lambda name: stated_key(workspace, name))
    if key in workspace.state.stored or key in workspace.state.labels or _is_known_to_a_fit(workspace, key):
        return key
    if not isinstance(item, Name):
        return expression_key(workspace, item, as_term=True)
    if key not in workspace.system and not isinstance(value := workspace.get(key, item.at), Vector):
        raise Fault(f"{key} is {kind_of(value)}, and only a vector, an expression or a fit has a label", at=item.at)
    return key


@directive("LABel", "conditions", offers="vectors fits", ours=True)
def label(glim: Interpreter, command: Command) -> Results | None:
    """$LABEL [name 'text'] ...

    Gives the name that a reader sees in a paper's tables, exported tables, reports and figures. It may be for a
    vector, an expression such as %LOG2(x) or {x/10}, or a stored fit. An empty text takes a label away, and with no
    names they are listed. $FACTOR labels a factor's levels.

    A label is looked up when a table is made, so it may be given after the fit. It stays while its vector is
    recalculated, and goes when $IMPORT replaces the vector or a deleted name is used again. The variable labels of
    Stata, SPSS and SAS files become labels, and $DUMP keeps them.

    $label x 'Dose (mg)' %log2(x) 'Dose, per doubling' $label
    """
    items, workspace = Items(glim, command), glim.workspace
    if not items:
        labels = workspace.state.labels
        names = Column("name", "name", [written(key) for key in labels], "text")
        columns = [names, Column("label", "label", list(labels.values()), "text")]
        return [Table("labels", columns, notes=[] if labels else ["there are no labels"])]
    while items:
        key = _key(items)
        workspace.label(key, items.string(f"a label for {written(key)} in single quotes").text)
    return None
