"""The directives, one small function each. Importing this package tells the registry where they all are."""

from pathlib import Path

from glimpy.interpreter.registry import DIRECTIVES

INDEX = Path(__file__).with_name("index.txt")
DIRECTIVES.read_index(INDEX.read_text(encoding="utf-8"))

# The headings of the manual, in its order, each with the modules that hold its directives.
for heading, modules in {
    "Reading data": "data.reading",
    "Factors, variates, arrays and lists": "data.declaring",
    "Calculation": "data.calculating",
    "Editing, sorting and recoding": "data.rearranging data.recoding",
    "Subsets, joins and reshaping": "data.combining data.reshaping data.splitting",
    "Summaries and tables": "data.describing data.tabulating",
    "Printing": "output.printing",
    "Plots in characters": "output.plain_plots",
    "Graphs": "graphs.graph",
    "Tables, reports and dumps": "tables.importing tables.exporting output.report program.dumping",
    "Names for a paper": "papers.naming",
    "Data beyond memory": "tables.attaching",
    "Stating a model": "model.stating model.holding model.errors_and_links model.censoring model.survey",
    "Missing values": "model.imputing",
    "Choosing how it is fitted": "model.methods",
    "Fitting": "model.fitting",
    "Showing a fit": "output.displaying",
    "Checking a fit": "inference.residual_plots",
    "Comparing models": "inference.anodev inference.named_fits",
    "Stepwise search": "inference.stepwise",
    "Intervals and tests": "inference.intervals inference.functions_of_estimates",
    "Prediction": "inference.predicting means.means",
    "Effects and tariffs": "effects.effects experience.actual",
    "Validation and the bootstrap": "resampling.validating resampling.bootstrapping",
    "Effective doses": "inference.doses",
    "Survival curves": "inference.kaplan_meier",
    "Beyond one GLM": "model.beyond_glm model.serial",
    "Penalties": "model.penalties",
    "Macros and control": "program.macros",
    "Files of directives, channels and output": "program.input_output",
    "Help": "program.help",
    "Accepted for old programs, with no effect": "program.no_effect",
}.items():
    DIRECTIVES.topics[heading] = [f"{__name__}.{module}" for module in modules.split()]
