"""From each released version of the dump's document to the next. These see only JSON, never today's classes."""

from typing import Any

Document = dict[str, Any]


def _unwrapped(item: Any) -> Any:
    """Version 1 wrapped each record, mapping and infinite number in an object that said which it was."""
    if isinstance(item, list):
        return [_unwrapped(part) for part in item]
    if not isinstance(item, dict) or "array" in item:
        return item
    if "number" in item:
        return item["number"]
    return {key: _unwrapped(part) for key, part in item["fields" if "record" in item else "names"].items()}


def _fit_of_its_kind(fit: Document) -> Document:
    """Version 1 had one record for every fit, and the fields that were set told its kind."""
    model, linked = fit["frame"]["model"], fit["linked"]
    for term in fit["coding"]["terms"]:
        term["variates"] = [[name, polynomial and {"polynomial": polynomial}] for name, polynomial in term["variates"]]
    shared = {key: fit[key] for key in ("frame", "coding", "solution")}
    if model["gee"]:
        return {"gee": {**shared, "scales": linked["scales"], "correlations": linked["correlations"]}}
    if linked:
        return {"hierarchical": {**shared, **{key: item for key, item in linked.items() if key != "correlations"}}}
    shared["clusters"] = fit["clusters"]
    if fit["own"]:
        return {"own": {**shared, "eta": fit["own"][0], "units": fit["own"][1], "tolerance": fit["tolerance"]}}
    if model["predictor"]:
        return {"nonlinear": shared}
    if model["method"] == "FIRTH":
        return {"firth": shared}
    if fit["k_error"] is not None:
        return {"negative binomial": {**shared, "k": fit["k"], "k_error": fit["k_error"]}}
    return {"classic": {**shared, "tolerance": fit["tolerance"]}} if fit["tolerance"] else {"glm": shared}


def _from_version_1(document: Document) -> Document:
    tags = {"Vector": "vector", "Macro": "macro", "NameList": "list"}
    names = {
        name: {tags[item["record"]] if isinstance(item, dict) and "record" in item else "scalar": _unwrapped(item)}
        for name, item in document["names"]["names"].items()
    }
    state, history = _unwrapped(document["state"]), _unwrapped(document["history"])
    return {
        "names": names,
        "settings": state["settings"],
        "model": state["model"],
        "fit": state["fit"] and _fit_of_its_kind(state["fit"]),
        "history": [{key: item for key, item in past.items() if key != "earlier"} for past in history],
    }


_KINDS_OF_VERSION_2 = {"smooth cox": "cox", "smooth ordinal": "ordinal", "penalised cox": "cox"}
"""It had a kind for each of these pairs of a structure and a response."""


def _fit_from_version_2(tagged: Document) -> Document:
    ((kind, fit),) = tagged.items()
    # A Tweedie power was estimated as if each weight counted units.
    if fit.get("power") and fit["frame"]["model"].get("weight"):
        fit["is_outdated"] = True
    return {_KINDS_OF_VERSION_2.get(kind, kind): fit}


def _from_version_2(document: Document) -> Document:
    stored = {name: _fit_from_version_2(fit) for name, fit in document.get("stored", {}).items()}
    return document | {"fit": document["fit"] and _fit_from_version_2(document["fit"]), "stored": stored}


MIGRATIONS = {1: _from_version_1, 2: _from_version_2}
