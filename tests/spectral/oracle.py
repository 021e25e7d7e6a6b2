"""Points at repeated eigenvalues, in two variables, judged by differences along a circle of directions."""

from dataclasses import dataclass

import numpy as np

ANGLES = np.linspace(0, 2 * np.pi, 720, endpoint=False)
STEP = 1e-6


def eigenvalues(matrix):
    return np.linalg.eigvalsh(matrix)[..., ::-1]


def singular_values(matrix):
    return np.linalg.svd(matrix, compute_uv=False)


# The text, its value by NumPy, the shape of its matrix, and spectra with a tie where it matters.
KINDS = [
    ("lambda_max({})", lambda m: eigenvalues(m)[..., 0], (3, 3), [[2, 2, 1], [1, 1, 1], [0, 0, -1]]),
    ("-lambda_min({})", lambda m: -eigenvalues(m)[..., -1], (3, 3), [[3, 1, 1], [2, 2, 1]]),
    ("lambda_sum_largest({}, 2)", lambda m: eigenvalues(m)[..., :2].sum(-1), (4, 4), [[3, 1, 1, 0], [1, 1, 1, -1]]),
    ("sigma_max({})", lambda m: singular_values(m)[..., 0], (3, 2), [[2, 2], [0, 0]]),
    ("norm_nuc({})", lambda m: singular_values(m).sum(-1), (3, 4), [[2, 1, 0], [1, 0, 0], [1, 1, 1]]),
    ("sigma_sum_largest({}, 2)", lambda m: singular_values(m)[..., :2].sum(-1), (4, 3), [[2, 1, 1], [2, 0, 0]]),
]


@dataclass
class Case:
    problem: dict
    units: np.ndarray
    """Of the variables, which are judged at zero."""
    slopes: object
    """The objective's and the row's, along each of some unit directions."""

    @property
    def least_slope(self):
        """Among the directions that the row clearly allows."""
        objective, row = self.slopes(np.column_stack([np.cos(ANGLES), np.sin(ANGLES)]))
        return objective[row < -1e-4].min(initial=np.inf)


def _pencil(random, shape, spectrum, is_symmetric):
    left, right = (np.linalg.qr(random.normal(size=(side, side)))[0][:, : len(spectrum)] for side in shape)
    matrices = np.array([left * spectrum @ (left if is_symmetric else right).T, *random.normal(size=(2, *shape))])
    return (matrices + matrices.swapaxes(1, 2)) / 2 if is_symmetric else matrices


def draw(seed):
    random = np.random.default_rng(seed)
    units, weight = 10.0 ** random.integers(-9, 10, 2), 10.0 ** random.integers(-9, 10)
    data, terms, functions = {"units": units}, [], []

    def written(name, matrices):
        data[name] = matrices
        return f"{name}[0] + x[0] / units[0] * {name}[1] + x[1] / units[1] * {name}[2]"

    def change(function, matrices):
        return lambda ways: (
            (function(matrices[0] + STEP * np.tensordot(ways, matrices[1:], 1)) - function(matrices[0])) / STEP
        )

    for name, factor in zip("AB", [1.0, random.choice([0.0, 0.0, 0.5, -0.2, -1.0])], strict=True):
        text, function, shape, spectra = KINDS[random.integers(len(KINDS))]
        matrices = _pencil(random, shape, spectra[random.integers(len(spectra))], "lambda" in text)
        if factor:
            terms.append(f"{factor} * ({text.format(written(name, matrices))})")
            functions.append((factor, change(function, matrices)))
    axes = np.eye(2)
    centre = sum(factor * (slopes(axes) - slopes(-axes)) / 2 for factor, slopes in functions)
    data["c"] = tilt = random.normal(size=2) * random.choice([0.1, 0.5, 1.5]) - centre
    problem = {"data": data, "variables": {"x": 2}, "minimize": f"{weight} * (c @ (x / units) + {' + '.join(terms)})"}
    rows = None
    if random.random() < 0.35:
        matrices = _pencil(random, (3, 3), [[0, 0, -1], [0, -1, -2]][random.integers(2)], True)
        matrices[1] -= 3 * np.eye(3)  # so that the row has an interior
        problem["subject_to"], rows = [f"{written('C', matrices)} << 0"], change(KINDS[0][1], matrices)

    def slopes(ways):
        objective = ways @ tilt + sum(factor * own(ways) for factor, own in functions)
        return objective, rows(ways) if rows else -np.ones(len(ways))

    return Case(problem, units, slopes)
