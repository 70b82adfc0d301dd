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


_KINDS_OF_VERSION_2 = {
    "negative binomial": "glm",
    "tweedie": "glm",
    "attached": "glm",
    "several factors tweedie": "several factors",
    "smooth mixed": "smooth",
    "smooth cox": "cox",
    "penalised cox": "cox",
    "smooth ordinal": "ordinal",
}
"""Version 2 had a kind of its own for each of these combinations."""


_GROUPED_SINCE_VERSION_2 = {
    "smooth mixed": (
        "random",
        {"variances": "variances", "random": "effects", "random_eta": "eta", "unit_variances": "unit_variances"},
    ),
    "attached": (
        "kept",
        {key: key for key in ("signal", "typical_mean", "at_limit", "on_edge", "unseen", "cluster_count")}
        | {"found_pearson": "pearson", "found_scale": "scale", "chosen_root": "root"},
    ),
}
"""For each of these kinds, the record into which some of its keys have moved, and their new names."""


def _fit_from_version_2(kind: str, fit: Document) -> Document:
    for key in ("k", "power"):
        value, error = fit.pop(key, None), fit.pop(f"{key}_error", None)
        if value is not None:
            fit["shape"] = {"value": value, "error": "nan" if error is None else error}
    # A Tweedie power was estimated as if each weight counted units.
    model = fit["frame"]["model"]
    if fit.get("shape") and model.get("weight") and model["error"]["name"] == "Tweedie":
        fit["is_outdated"] = True
    if kind in _GROUPED_SINCE_VERSION_2:
        group, keys = _GROUPED_SINCE_VERSION_2[kind]
        fit[group] = {new: fit.pop(old) for old, new in keys.items() if old in fit}
    return {_KINDS_OF_VERSION_2.get(kind, kind): fit}


def _from_version_2(item: Any) -> Any:
    """Fits may lie anywhere, since an attached vector holds the fit that it came from, under "is" and with no kind."""
    if isinstance(item, list):
        return [_from_version_2(part) for part in item]
    if not isinstance(item, dict):
        return item
    item = {key: _from_version_2(part) for key, part in item.items()}
    for key, part in item.items():
        if isinstance(part, dict) and part.keys() >= {"frame", "coding", "solution"}:
            return (
                item | {key: _fit_from_version_2("attached", part)} if key == "is" else _fit_from_version_2(key, part)
            )
    return item


MIGRATIONS = {1: _from_version_1, 2: _from_version_2}
