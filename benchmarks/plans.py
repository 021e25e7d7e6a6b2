"""Seeded planning models in raw units, each in several spellings; and mixed-integer linear programs of three kinds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

Document = dict[str, Any]


@dataclass
class Plan:
    spellings: dict[str, Document]
    """The first has only integers and quadratics, which every peer takes. All have the same optimum."""
    implied: Callable[..., Mapping[str, Any]] = lambda **_: {}
    """From any spelling's variables, by name, to those that only the first has."""


def _with(model: Document, variables: Document, *rows: str, cost: str = "") -> Document:
    added = {"variables": model["variables"] | variables, "subject_to": [*model["subject_to"], *rows]}
    return model | added | {"minimize": model["minimize"] + cost}


def _zero_or_least(model: Document) -> Plan:
    """Each entry of x is zero, or between `least` and `most`."""
    x = model["variables"]["x"]
    on = {"on": {"shape": x["shape"], "binary": True}}
    spellings = {
        "big-m": _with(model, on, "least*on <= x", "x <= most*on"),
        "indicators": _with(model, on, "implies(on, x >= least)", "implies(1 - on, x == 0)"),
        "semicontinuous": _with(model, {"x": x | {"semicontinuous": True, "lower": "least"}}),
        "minimum": _with(model, {}, "minimum(x, least - x) <= 0"),
    }
    return Plan(spellings, lambda x, **_: {"on": x > model["data"]["least"] / 2})


def _either(model: Document, first: str, second: str, size: int, which: Callable[..., Any]) -> Plan:
    """Entry by entry, one of two expressions is at most zero. Neither exceeds `big`."""
    on = {"on": {"shape": size, "binary": True}}
    spellings = {
        "big-m": _with(model, on, f"{first} <= big*(1 - on)", f"{second} <= big*on"),
        "indicators": _with(model, on, f"implies(on, {first} <= 0)", f"implies(1 - on, {second} <= 0)"),
        "minimum": _with(model, {}, f"minimum({first}, {second}) <= 0"),
    }
    return Plan(spellings, lambda **variables: {"on": which(**variables)})


def holdings(random: Generator, names: int = 40, weeks: int = 52) -> Plan:
    """Track an index with ten million, in holdings of at least 400,000."""
    returns = random.normal(0, 0.02, (weeks, 1)) * random.uniform(0.5, 1.5, names)
    returns += random.normal(0, 0.025, (weeks, names))
    index = 1e7 * returns @ random.dirichlet(np.full(names, 0.6))
    model = {
        "data": {"returns": returns, "index": index, "least": 4e5, "most": 2.5e6},
        "variables": {"x": {"shape": names, "lower": 0, "upper": "most"}},
        "minimize": "sum_squares(returns @ x - index)",
        "subject_to": ["sum(x) == 1e7"],
    }
    return _zero_or_least(model)


def batches(random: Generator, items: int = 5, weeks: int = 10) -> Plan:
    """Kilograms of several products on one line, which runs none in a small batch. Stock and backlog both cost."""
    demand = random.uniform(2e3, 2e4, (items, weeks)).round()
    least = random.uniform(2.2e4, 4e4, (items, 1)).round(-2) * np.ones(weeks)
    model = {
        "data": {"due": demand.cumsum(axis=1), "keep": random.uniform(0.01, 0.05, items), "least": least, "most": 6e4},
        "variables": {
            "x": {"shape": [items, weeks], "lower": 0, "upper": "most"},
            **{name: {"shape": [items, weeks], "lower": 0} for name in ("stock", "late")},
        },
        "minimize": "sum(keep @ (stock + 6*late))",
        "subject_to": ["cumsum(x, axis=1) - due == stock - late", f"sum(x, axis=0) <= {1.6e4 * items}"],
    }
    return _zero_or_least(model)


def job_shop(random: Generator, jobs: int = 6, machines: int = 5) -> Plan:
    """Start times in seconds. Each job visits every machine, in its own order."""
    takes = 60.0 * random.integers(5, 90, jobs * machines)
    machine = np.concatenate([random.permutation(machines) for _ in range(jobs)])
    a, b = np.nonzero(np.triu(machine[:, None] == machine, 1))
    before = np.flatnonzero((np.arange(len(takes)) + 1) % machines)
    model = {
        "data": {"takes": takes, "a": a, "b": b, "before": before, "big": takes.sum()},
        "variables": {"t": {"shape": len(takes), "lower": 0, "upper": "big - takes"}, "end": {"lower": 0}},
        "minimize": "end",
        "subject_to": ["t[before] + takes[before] <= t[before + 1]", "t + takes <= end"],
    }
    return _either(model, "t[a] + takes[a] - t[b]", "t[b] + takes[b] - t[a]", len(a), lambda t, **_: t[a] < t[b])


def zones(random: Generator, units: int = 12, hours: int = 4) -> Plan:
    """Dispatch in watts, with limits on ramping, and a band of outputs in which each turbine would vibrate."""
    most = random.uniform(1e8, 5e8, units).round(-6).repeat(hours)
    low = most * random.uniform(0.4, 0.65, units).repeat(hours)
    high, steps = low + 0.22 * most, np.flatnonzero((np.arange(len(most)) + 1) % hours)
    data = {"most": most, "low": low, "high": high, "big": most, "steps": steps, "hour": np.tile(np.eye(hours), units)}
    data |= {"load": most.sum() / hours * random.uniform(0.55, 0.72, hours), "curve": 6e-6 / most}
    model = {
        "data": data | {"fuel": random.uniform(1.8e-5, 2.2e-5, units).repeat(hours)},
        "variables": {"p": {"shape": len(most), "lower": "0.2*most", "upper": "most"}},
        "minimize": "fuel @ p + curve @ square(p)",
        "subject_to": ["hour @ p == load", "-0.3*most[steps] <= p[steps + 1] - p[steps] <= 0.3*most[steps]"],
    }
    plan = _either(model, "p - low", "high - p", len(most), lambda p, **_: p < (low + high) / 2)
    plan.spellings["product"] = _with(model, {}, "(p - low)*(p - high) >= 0")
    return plan


def pallets(random: Generator, suppliers: int = 8, goods: int = 6) -> Plan:
    """Pieces bought by the pallet of 480. A supplier's discount grows with the whole order."""
    shape, price = [suppliers, goods], random.uniform(2, 9, goods) * random.uniform(0.9, 1.1, (suppliers, goods))
    model = {
        "data": {
            "price": price,
            "need": random.uniform(4e3, 1.2e4, goods),
            "off": random.uniform(1e-5, 5e-5, suppliers),
        },
        "variables": {"x": {"shape": shape, "lower": 0, "upper": 4800}},
        "minimize": "sum(price*x) - off @ square(sum(x, axis=1))",
        "subject_to": ["sum(x, axis=0) >= need", "sum(x, axis=1) <= 14000"],
    }
    spellings = {
        "lots": _with(model, {"lots": {"shape": shape, "integer": True, "lower": 0}}, "x == 480*lots"),
        "values": _with(model, {"x": {"shape": shape, "values": list(range(0, 4801, 480))}}),
    }
    return Plan(spellings, lambda x, **_: {"lots": np.round(x / 480)})


def pools(random: Generator, sources: int = 7, tanks: int = 3, products: int = 4) -> Plan:
    """Tonnes blended through tanks to limits on sulphur, with a charge for each pipe that feeds a tank."""
    sulphur = np.sort(random.uniform(0.002, 0.035, sources))
    limit = np.sort(random.uniform(0.008, 0.025, products))
    data = {"sulphur": sulphur, "cost": 620 - 8e3 * sulphur + random.normal(0, 25, sources), "limit": limit}
    data |= {"price": 680 - 8e3 * limit, "sold": random.uniform(3e3, 9e3, products), "most": 5e3}
    model = {
        "data": data | {"charge": random.uniform(2e4, 9e4, (sources, tanks))},
        "variables": {
            "x": {"shape": [sources, tanks], "lower": 0, "upper": "most"},
            "y": {"shape": [tanks, products], "lower": 0, "upper": 9e3},
            "grade": {"shape": tanks, "lower": sulphur[0], "upper": sulphur[-1]},
        },
        "minimize": "sum(cost @ x) - sum(y @ price)",
        "subject_to": [
            "sum(x, axis=0) == sum(y, axis=1)",
            "sulphur @ x == grade*sum(y, axis=1)",
            "grade @ y <= limit*sum(y, axis=0)",
            "sum(y, axis=0) <= sold",
            "sum(x, axis=1) <= most",
        ],
    }
    on = {"on": {"shape": [sources, tanks], "binary": True}}
    spellings = {
        "big-m": _with(model, on, "x <= most*on", cost=" + sum(charge*on)"),
        "indicators": _with(model, on, "implies(1 - on, x == 0)", cost=" + sum(charge*on)"),
    }
    return Plan(spellings)


def knapsacks(random: Generator, items: int = 55, rows: int = 5) -> Document:
    """Chu and Beasley's recipe: values that go with the weights."""
    weights = random.integers(1, 1000, (rows, items))
    return {
        "data": {"weights": weights, "values": (weights.mean(axis=0) + 500 * random.random(items)).round()},
        "variables": {"x": {"shape": items, "binary": True}},
        "minimize": "-values @ x",
        "subject_to": ["weights @ x <= sum(weights, axis=1) // 4"],
    }


def cover(random: Generator, sets: int = 300, elements: int = 150) -> Document:
    return {
        "data": {"holds": (random.random((elements, sets)) < 0.05) * 1.0, "cost": random.integers(10, 100, sets)},
        "variables": {"x": {"shape": sets, "binary": True}},
        "minimize": "cost @ x",
        "subject_to": ["holds @ x >= 1"],
    }


def warehouses(random: Generator, sites: int = 25, shops: int = 50) -> Document:
    """Capacitated facility location, after Cornuéjols, Sridharan and Thizy."""
    demand, room = random.integers(5, 36, shops), random.integers(10, 161, sites)
    distance = np.linalg.norm(random.random((sites, 1, 2)) - random.random((shops, 2)), axis=2)
    data = {"demand": demand, "room": (3 * demand.sum() * room / room.sum()).round(), "haul": 10 * distance * demand}
    return {
        "data": data | {"rent": random.uniform(100, 110, sites) * np.sqrt(room) + random.uniform(0, 90, sites)},
        "variables": {"open": {"shape": sites, "binary": True}, "x": {"shape": [sites, shops], "lower": 0, "upper": 1}},
        "minimize": "rent @ open + sum(haul*x)",
        "subject_to": ["sum(x, axis=0) == 1", "x @ demand <= room*open", "x.T <= open"],
    }


PLANS = {make.__name__: make for make in (holdings, batches, job_shop, zones, pallets, pools)}
MILPS = {make.__name__: make for make in (knapsacks, cover, warehouses)}
