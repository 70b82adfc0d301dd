"""$ATTACH, $CLUSTER and $SAMPLE."""

import numpy as np

from glimpy import limits
from glimpy.directives.tables.importing import OPTIONS, column_names, reading_options
from glimpy.faults import Fault
from glimpy.files import paths
from glimpy.files.attached.cluster import check_installed
from glimpy.formatting import counted, listed
from glimpy.interpreter.arguments import Items, text_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.language.syntax import String
from glimpy.results import Notice, Text
from glimpy.values.attached.units import brought
from glimpy.values.levels import without_empty_levels
from glimpy.values.rows import taken
from glimpy.values.vectors import written
from glimpy.workspace.selection import selected, selection_text
from glimpy.workspace.units import change_units, check_size, unit_vectors, width


@directive("ATTach", options=OPTIONS, first_options="SEP TEXT", offers="files", ours=True, slow=True)
def attach(glim: Interpreter, command: Command) -> Results:
    """$ATTACH [(options)] 'files' [names]

    Makes vectors of all the columns, or those named, of Parquet or CSV files that may be too large for memory. Give
    one file, a folder, or a pattern such as 'claims/*.parquet'. The values stay in the files, which are read in
    partitions at each use, and so must not change. It needs the dask extra; $CLUSTER shares out the work.

    $CALCULATE, $FACTOR, $GROUP, $MAP, $WHERE, $DESCRIBE, $TABULATE and $LOOK then work as usual, as do $FIT for any
    error but Cox's, without random terms, and most of what follows a fit. $EXPORT writes Parquet, and can copy there a
    column of ids that is too long to be a vector. Anything else says that it needs the data in memory, where $SAMPLE
    brings some.

    The files are read as $IMPORT reads them, with its options and warnings. Text may be packed, and in any encoding.

    $export 'units.parquet' a x y $attach 'units.parquet' $factor a $yvar y $fit a + x
    """
    items = Items(glim, command)
    name, only = items.string(), column_names(items)
    check_installed("$ATTACH", "dask")
    from glimpy.files.attached import opening
    from glimpy.files.tables import folders

    options = reading_options(glim, command)._replace(only=tuple(only))
    if not (listing := folders.find(name.text, command.source.folder, name.at)):
        if not (path := paths.find(name.text, command.source.folder, name.at)).is_file():
            raise Fault(f"'{name.text}' is neither a plain file nor a folder", "$IMPORT reads a pipe.", name.at)
        listing = folders.Listing([folders.data_file(str(path))], [], [])
    return opening.attach(glim.workspace, name.text, listing, options, text_option(command, "PREFIX"))


@directive("CLUster", offers="", ours=True, slow=True)
def cluster(glim: Interpreter, command: Command) -> Results:
    """$CLUSTER [n or 'tcp://host:8786']

    Says where the work on attached data is done. A number starts that many Dask workers on this machine, which
    listen on the loopback address only, and end with the program. An address joins a scheduler that you have started
    with dask scheduler; its workers need this release of glimpy, and must see the files at the same paths. With
    nothing, the work is done in this process, as it is at first.

    If a worker dies or stops answering, the others do its work; if none can, or the scheduler stops answering, that is
    a fault within 30 seconds. A slow pass is never cut short.

    For standard errors that allow for clusters of units, see $COVARIANCE CLUSTER.

    $cluster
    """
    items = Items(glim, command)
    at = items.at
    address = items.string().text if isinstance(items.peek(), String) else None
    count = items.whole("the number of workers", 1, limits.WORKERS.most) if items and address is None else None
    items.end()
    if address is None and count is None:
        glim.cluster.change_to(None)
        yield Text("attached data are read in this process", "cluster", {"workers": 0, "address": None})
        return
    check_installed("$CLUSTER", "dask", "distributed")
    from glimpy.files.attached.scheduling.workers import LocalWorkers, Workers

    try:
        workers = LocalWorkers(count) if count else Workers.joined(address or "")
    except Fault as fault:
        fault.at = at
        raise
    glim.cluster.change_to(workers)
    found = len(workers.names())
    text = (
        f"started {counted(found, 'worker')}" if count else f"joined {workers.address}, with {counted(found, 'worker')}"
    )
    yield Text(text, "cluster", {"workers": found, "address": workers.address})
    if not found:
        yield Notice("no-workers", f"the scheduler has no workers yet; start some with dask worker {workers.address}")


@directive("SAMple", offers="", ours=True, slow=True)
def sample(glim: Interpreter, command: Command) -> Results:
    """$SAMPLE [n]

    Keeps n units, drawn at random without replacement, and drops the others from every vector of the standard length.
    Attached vectors are then in memory, where every directive can use them; $ATTACH gives all the units again. Under
    $WHERE it draws from the units selected, and with no number it keeps all of those. $SSEED seeds the draw.

    $sample 8 $look x y
    """
    items, workspace = Items(glim, command), glim.workspace
    wanted = items.optional_length()
    items.end()
    length, vectors = workspace.standard_length(), unit_vectors(workspace, may_be_attached=True)
    chosen = selected(workspace, length)
    among = None if chosen is None else np.flatnonzero(chosen)
    available = length if among is None else len(among)
    if not (vectors and available):
        raise Fault("there is no unit to sample", "$ATTACH or $IMPORT reads a table, and $WHERE alone selects all.")
    count = min(wanted or available, available)
    check_size(count, width(vectors))
    rows = np.sort(workspace.generator(0).choice(available, count, replace=False))
    rows = rows if among is None else among[rows]
    attached = {key: vector for key, vector in vectors.items() if vector.is_attached}
    own = brought(attached, rows) if attached else {}
    kept = {key: without_empty_levels(own.get(key) or taken(vector, rows)) for key, vector in vectors.items()}
    where = f" {selection_text(workspace, length)}".rstrip()
    lines = [f"kept {count} of the {counted(available, 'unit')}{where}" + ", now in memory" * bool(attached)]
    lines += [f"levels of {written(key)} with no unit left: {listed(gone)}" for key, (_, gone) in kept.items() if gone]
    report = Text("\n  ".join(lines), "sample", {"before": length})
    return change_units(workspace, {key: vector for key, (vector, _) in kept.items()}, count, report)
