"""Writes the seeded data of the bundled samples: `python -m benchmarks.sample_data [FOLDER]`."""

import itertools
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.random import Generator

from benchmarks.experiments import first_experiment, second_experiment

Table = tuple[Sequence[str], np.ndarray]

SECOND_EXPERIMENT = """\
# Section 6 of Lu, Sun and Zhou, at an eighth of the size. A and b are the datasets under /data.
name: second-experiment
description: The paper's second experiment, the recovery of a sparse signal, as one HDF5 file.
data:
  s: 0.1
  K: 4
variables:
  x: columns(A)
minimize: sum_squares(A @ x - b)
subject_to:
  sparsity: norm1(x) - sum(pos(abs(x) - s)) <= s * K
"""


def rents(random: Generator) -> Table:
    area = random.uniform(30, 130, 60)
    bedrooms = np.round(area / 30 + random.normal(0, 0.4, 60)).clip(1)
    bathrooms = np.round(area / 70 + random.normal(0, 0.3, 60)).clip(1)
    floor, distance, age = random.integers(0, 9, 60), random.uniform(0.5, 12, 60), random.integers(0, 80, 60)
    noise = 65 - 1.5 * distance + random.normal(0, 3, 60)
    daylight = 4 + 0.4 * floor + random.normal(0, 0.8, 60)
    rent = 500 + 9 * area - 30 * distance - 3 * age + random.normal(0, 30, 60)
    header = ["area", "bedrooms", "bathrooms", "floor", "distance", "age", "noise", "daylight", "rent"]
    return header, np.c_[area, bedrooms, bathrooms, floor, distance, age, noise, daylight, rent].round(1)


def recording(random: Generator) -> Table:
    t = np.arange(60)
    spikes = {8: 2.0, 21: -1.5, 26: 1.2, 40: 2.5, 52: -1.8}
    clean = sum(height * np.exp(-((t - at) ** 2) / 2) for at, height in spikes.items())
    return ["level"], clean + random.normal(0, 0.03, 60)


def gases(random: Generator) -> Table:
    readings = random.normal(size=(40, 10)) + 0.7 * random.normal(size=(40, 1))
    levels = readings[:, [1, 4, 8]] @ random.uniform(-2, 2, (3, 3)) + random.normal(0, 0.1, (40, 3))
    return [*(f"sensor{j}" for j in range(10)), "methane", "ozone", "ammonia"], np.c_[readings, levels]


def ratings(random: Generator) -> Table:
    tastes = 3 + random.normal(0, 0.8, (14, 1)) @ random.normal(size=(1, 10))
    viewer, film = np.nonzero(random.random(tastes.shape) < 0.7)
    return ["viewer", "film", "rating"], np.c_[viewer, film, tastes[viewer, film] + random.normal(0, 0.05, len(film))]


def river_levels(random: Generator) -> Table:
    levels = random.normal(size=(200, 8))
    for gauge in range(1, 8):
        levels[:, gauge] = 0.7 * levels[:, gauge - 1] + 0.7 * levels[:, gauge]
    return [f"gauge{j}" for j in range(8)], levels


def parts(random: Generator) -> Table:
    measured = random.normal(size=(80, 6))
    faulty = np.sign(2 * measured[:, 1] - 1.5 * measured[:, 4] + random.normal(0, 0.5, 80))
    recorded = np.where(random.permutation(80) < 8, -faulty, faulty)
    header = ["length", "wobble", "mass", "gloss", "hardness", "warmth", "faulty", "recorded"]
    return header, np.c_[measured, faulty, recorded]


def calibration(random: Generator) -> Table:
    t = np.arange(40) / 4
    outliers = (random.permutation(40) < 8) * random.uniform(2, 5, 40)
    return ["t", "reading"], np.c_[t, 2 + 0.5 * t - 0.03 * t**2 + random.normal(0, 0.05, 40) + outliers]


def weekly_returns(random: Generator) -> Table:
    sectors = ["bank", "energy", "food", "tech"]
    market, by_sector = random.standard_t(5, (52, 1)), np.repeat(random.normal(size=(52, 4)), 4, axis=1)
    returns = 0.25 + market * random.uniform(0.6, 1.6, 16) + by_sector + random.normal(size=(52, 16))
    return [f"{sector}{j}" for sector in sectors for j in range(1, 5)], returns.round(2)


def customers(random: Generator) -> Table:
    towns = np.repeat([[2, 2], [3, 8], [7, 5], [9, 9]], 15, axis=0)
    return ["east", "north"], towns + random.normal(0, 0.7, towns.shape)


def distances(random: Generator) -> Table:
    nodes = np.r_[[[0, 0], [10, 0], [0, 10], [10, 10]], random.uniform(1, 9, (12, 2))]
    receiver, sender = np.tril_indices(16, -1)
    length = np.linalg.norm(nodes[sender] - nodes[receiver], axis=1)
    table = np.c_[sender, receiver, length + random.normal(0, 0.05, len(length))]
    return ["sender", "receiver", "distance"], table[(length < 8) & (receiver >= 4)]


def gains(random: Generator) -> Table:
    gain = random.exponential(1.5, (6, 6))
    np.fill_diagonal(gain, random.uniform(10, 40, 6))
    return [f"sender{j}" for j in range(6)], gain


def edges(random: Generator) -> Table:
    pairs = np.transpose(np.triu_indices(16, 1))
    chosen = pairs[random.random(len(pairs)) < 0.35]
    return ["tail", "head", "weight"], np.c_[chosen, random.integers(1, 10, len(chosen))]


TABLES = [
    rents,
    recording,
    gases,
    parts,
    calibration,
    weekly_returns,
    customers,
    distances,
    gains,
    edges,
    ratings,
    river_levels,
]


def binding_first_experiment() -> dict[str, np.ndarray]:
    """The first draw whose unconstrained minimiser is not feasible."""
    for seed in itertools.count():
        instance = first_experiment(10, seed)
        data = instance.problem["data"]
        if instance.assess({"x": np.linalg.solve(2 * data["Q"], -data["q"])})[1] > 0:
            break
    return data


def write(folder: Path) -> None:
    import h5py

    for seed, make in enumerate(TABLES):
        header, values = make(np.random.default_rng(seed))
        path = folder / f"{make.__name__.replace('_', '-')}.csv"
        np.savetxt(path, values.round(3), "%g", ",", header=",".join(header), comments="")
    np.savez(folder / "first-experiment.npz", **binding_first_experiment())
    arrays = second_experiment(4, 0, rows=32, columns=128).arrays
    with h5py.File(folder / "second-experiment.h5", "w") as file:
        file.attrs["problem"] = SECOND_EXPERIMENT
        file["data/A"], file["data/b"] = arrays["A"], arrays["b"]


if __name__ == "__main__":
    write(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "sample_problems")
