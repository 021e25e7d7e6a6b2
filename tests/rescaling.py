"""Rewrite a problem with each continuous variable, each row and the objective in a random unit.

A variable x becomes `x_raw`, and `x` is defined as `x_unit * x_raw`, so the result reports it in its first units.
"""

import re
from pathlib import Path

import h5py
import numpy as np
import yaml

BRACKETS_AND_RELATIONS = re.compile(r"[(\[]|[)\]]|<=|>=|==|=|\bfor\b")
DATA_FILE = re.compile(r"[^\s:]+\.(csv|tsv|txt|dat|npy|npz|mtx|mat|h5)(:\S+)?")


def read_document(path):
    """A YAML or HDF5 problem as a dict that loads from any folder."""

    def anchored(entry):
        if isinstance(entry, dict):
            return {key: anchored(value) for key, value in entry.items()}
        return str(path.parent / entry) if isinstance(entry, str) and DATA_FILE.fullmatch(entry) else entry

    path = Path(path).resolve()
    if path.suffix != ".h5":
        return anchored(yaml.safe_load(path.read_text("utf-8")))
    with h5py.File(path) as file:
        document = anchored(yaml.safe_load(file.attrs["problem"]))
        return document | {"data": {name: array[()] for name, array in file["data"].items()} | document.get("data", {})}


def multiplied_row(text, factor):
    """Multiply every side of a row or a chain, and leave its loops as they are."""
    parts, depth, start, end = [], 0, 0, len(text)
    for token in BRACKETS_AND_RELATIONS.finditer(text):
        depth += (token[0] in "([") - (token[0] in ")]")
        if depth == 0 and token[0] == "for":
            end = token.start()
            break
        if depth == 0 and token[0].endswith("="):
            parts.append(f"{factor} * ({text[start : token.start()].strip()}) {token[0]}")
            start = token.end()
    return " ".join([*parts, f"{factor} * ({text[start:end].strip()})", text[end:]]).strip() if parts else text


def raw_fields(fields, unit):
    def divided(value):
        return f"({value if isinstance(value, str) else np.asarray(value).tolist()}) / {unit}"

    fields = {key: value for key, value in fields.items() if key != "scale"}
    fields |= {key: divided(fields[key]) for key in ("lower", "upper", "start") if key in fields}
    return fields | ({"start_range": list(map(divided, fields["start_range"]))} if "start_range" in fields else {})


def rescaled(document, seed, like=None, decades=9):
    """The rewritten problem, and the factor on its objective. Units lie within 10^-decades and 10^decades.

    Each variable and constraint gets one unit. Given `like`, a result of the first problem from which to take shapes,
    each entry of a variable gets its own, and so does each entry of a constraint that is no chain and has no loop.
    """
    random, data = np.random.default_rng(seed), dict(document.get("data", {}))

    def new_unit(name, shape=()):
        data[name] = (10.0 ** random.uniform(-decades, decades, shape)).tolist()
        return name

    variables, define = {}, {}
    for name, fields in document["variables"].items():
        fields = fields if isinstance(fields, dict) else {} if fields is None else {"shape": fields}
        if any(fields.get(key) for key in ("binary", "integer", "values")):
            variables[name] = fields
            continue
        is_entrywise = like and not fields.get("symmetric") and not fields.get("complex")
        unit = new_unit(f"{name}_unit", np.shape(like.variables[name]) if is_entrywise else ())
        variables[f"{name}_raw"], define[name] = raw_fields(fields, unit), f"{unit} * {name}_raw"

    def rescaled_row(number, name, text):
        if re.search(r"\b(card|rank)\(", text):  # a count has no unit, and a variable's zeros stay exact
            counted = r"\bcard\((\w+)(?=(\[[^\]]*\])?\s*[,)])"
            return re.sub(counted, lambda found: found[0] + "_raw" * (found[1] in define), text)
        is_entrywise = like and not re.search(r"\bfor\b", text) and multiplied_row(text, "#").count("#") == 2
        shape = np.shape(like.multipliers[name]) if is_entrywise else ()
        return multiplied_row(text, new_unit(f"row_{number}_unit", shape))

    rows = document.get("subject_to") or {}
    if not isinstance(rows, dict):
        rows = {f"c{number}": text for number, text in enumerate([rows] if isinstance(rows, str) else rows, 1)}
    rows = {name: rescaled_row(number, name, text) for number, (name, text) in enumerate(rows.items())}
    factor = data[new_unit("objective_unit")]
    goal = {key: f"objective_unit * ({document[key]})" for key in ("minimize", "maximize") if key in document}
    parts = {"data": data, "variables": variables, "define": define | document.get("define", {}), "subject_to": rows}
    return document | goal | {key: part for key, part in parts.items() if part}, factor
