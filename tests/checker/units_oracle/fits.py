"""Linear fits on everyday axes, by least squares and least absolute deviations, solved in 120 digits."""

from itertools import combinations

import numpy as np

from tests.checker.units_oracle.draw import Draw, log_uniform, pick, random_unit, signs
from tests.checker.units_oracle.intervals import BAND, MARGIN, TOL, mp, precise

HOPELESS = 1e13  # the column-scaled condition beyond which doubles cannot decide
COLUMN_ROUNDING = 1e-15  # of a slope, relative to its terms
REAL_PART = 0.01  # no claim may hide this share of the objective behind the rounding of slopes

AXES = {  # the first value, and the steps to choose from
    "years": (1990.0, (1, 1, 5)),
    "unix-times": (1.7e9, (60, 3600, 86400, 2.6e6)),
    "seconds": (86400.0, (3600, 86400)),
    "kelvin": (273.15, (0.5, 5, 20)),
    "pascals": (101325.0, (10, 250, 5000)),
    "wavelengths": (4e-7, (1e-9, 5e-8)),
    "farads": (1e-12, (1e-12, 1e-10)),
    "hertz": (2.4e9, (5e6, 1e8)),
}


def axis(random, count):
    name = pick(random, *AXES)
    first, steps = AXES[name]
    places = np.arange(count) + random.integers(20) + pick(random, 0, random.uniform(0, 0.8, count))
    return name, first + pick(random, *steps) * places


def features(random, count):
    """A name, the data, and the text and precise values of each column but that of ones."""
    name, t = axis(random, count)
    form, exact = pick(random, "polynomial", "polynomial", "polynomial", "reciprocal", "regression"), precise(t)
    if form == "polynomial":
        degree = pick(random, 1, 1, 2, 2, 3)
        columns = {"t" if k == 1 else f"t^{k}": exact**k for k in range(1, degree + 1)}
        return f"degree {degree} over {name}", {"t": t}, columns
    if form == "reciprocal":
        logarithm = {"log(t)": np.array([mp.log(entry) for entry in exact])}
        return f"reciprocal over {name}", {"t": t}, {"(1/t)": 1 / exact} | pick(random, {}, logarithm)
    data = {"t": t} | {f"s{k}": random.permutation(axis(random, count)[1]) for k in range(pick(random, 1, 2))}
    return f"regression over {name}", data, {key: precise(values) for key, values in data.items()}


def inverse(matrix):
    return np.array(mp.inverse(mp.matrix(matrix.tolist())).tolist(), object)


def length(vector):
    return mp.sqrt(vector @ vector)


class Fit:
    """The least of |matrix @ c - y| in the 2-norm."""

    def __init__(self, matrix, y):
        self.matrix, self.y = matrix, precise(y)
        self.lengths = np.array([length(column) for column in matrix.T])
        self.scaled = matrix / self.lengths
        self.covariance = inverse(self.scaled.T @ self.scaled)
        spread = np.linalg.norm(self.covariance.astype(float), 2) ** 0.5
        self.condition = spread * np.linalg.norm(self.scaled.astype(float), 2)
        self.best = self.solution()

    def solution(self):
        return self.covariance @ (self.scaled.T @ self.y) / self.lengths

    def residual(self, c):
        return self.matrix @ c - self.y

    def band(self, c):
        return BAND * (abs(self.matrix) @ abs(c) + abs(self.y))

    def excess(self, c):
        """How much worse than the best c is, in the units of y."""
        return length(self.matrix @ (c - self.best))

    def allowance(self, c):
        share = min(MARGIN * (TOL + COLUMN_ROUNDING * self.condition), REAL_PART**0.5)
        return length(self.band(c)) + share * length(self.residual(c))

    def radius(self, c):
        """A bound on |matrix @ (d - best)| for each d near c that is stationary in a problem nearby."""
        return self.allowance(c)

    def reach(self, c):
        """`tol` of 1, or of what makes a coefficient's term as large as those beside it."""
        terms = abs(self.matrix) @ abs(c) + abs(self.y)
        return TOL * np.minimum(1, (terms[:, None] / abs(self.matrix)).max(axis=0).astype(float))

    def is_beyond_reach(self, c):
        move = MARGIN * self.reach(c)
        leeway = np.array([mp.sqrt(entry) for entry in np.diag(self.covariance)]) / self.lengths * self.radius(c)
        stays_worse = self.excess(c) > self.allowance(c) + (abs(self.matrix) @ move).sum()
        return stays_worse or (self.excess(c) > self.allowance(c) and any(abs(c - self.best) > leeway + move))

    def wrong_coefficients(self, random):
        """A fit that lacks the last column, or a step from the best: along the valley, or anywhere."""
        way = pick(random, "valley", "valley", "fewer columns", "anywhere")
        if way == "fewer columns":
            return np.append(type(self)(self.matrix[:, :-1], self.y).best, 0)
        step = precise(random.normal(size=len(self.best)))
        step = (self.covariance @ step if way == "valley" else step) / self.lengths
        return self.best + step / length(self.matrix @ step) * self.radius(self.best) * log_uniform(random, 2, 1e4)


class AbsoluteFit(Fit):
    """The same in the 1-norm, where some best fit passes through as many points as it has coefficients."""

    def solution(self):
        def through(rows):
            try:
                return inverse(self.scaled[rows, :]) @ self.y[list(rows)] / self.lengths
            except ZeroDivisionError:
                return 0 * self.lengths

        count, size = self.matrix.shape
        return min(map(through, combinations(range(count), size)), key=self.deviation)

    def deviation(self, c):
        return abs(self.residual(c)).sum()

    def excess(self, c):
        return self.deviation(c) - self.deviation(self.best)

    def allowance(self, c):
        share = min(MARGIN * (TOL + COLUMN_ROUNDING * self.condition), REAL_PART)
        return 2 * self.band(c).sum() + share * self.deviation(c)

    def radius(self, c):
        return 2 * self.deviation(self.best) + self.allowance(c)


def observations(random, matrix):
    """A trend in the columns, with noise and a level, in some unit."""
    columns = matrix[:, 1:].astype(float)
    trend = (columns - columns.mean(axis=0)) / columns.std(axis=0) @ random.normal(size=columns.shape[1])
    noise = pick(random, 1, 1, 1, 0.1, 1e-3, 0) * random.normal(size=len(matrix))
    return random_unit(random) * (trend + noise + pick(random, 0, 5, 300, 1e5))


def spelled(random, data, columns, matrix):
    """The variables, the residual's text, and the matrix that this text stands for."""
    size, way = matrix.shape[1], pick(random, "vector", "scalars", "matrix")
    if way == "matrix":
        rounded = matrix.astype(float) * pick(random, 1, random_unit(random, size))
        return {"X": rounded}, {"c": {"shape": size}}, pick(random, "X @ c - y", "y - X @ c"), precise(rounded)
    names = [f"c[{j}]" if way == "vector" else f"c{j}" for j in range(size)]
    model = " + ".join([names[0], *(f"{name}*{text}" for name, text in zip(names[1:], columns, strict=True))])
    variables = {"c": {"shape": size}} if way == "vector" else {name: {} for name in names}
    return data, variables, pick(random, f"{model} - y", f"y - ({model})"), matrix


def drawn_fit(random, fit_class, count, losses):
    kind, data, columns = features(random, count)
    matrix = np.column_stack([precise(np.ones(count)), *columns.values()])
    y = observations(random, matrix)
    data, variables, residual, matrix = spelled(random, data, columns, matrix)
    try:
        fit = fit_class(matrix, y)
    except ZeroDivisionError:  # two shuffled axes that happen to be dependent
        return None
    problem = {"data": {name: values.tolist() for name, values in (data | {"y": y}).items()}, "variables": variables}
    weight = float(pick(random, 1, signs(random) * random_unit(random)))
    loss = pick(random, *losses).format(residual)
    problem["minimize" if weight > 0 else "maximize"] = loss if weight == 1 else f"{weight!r}*({loss})"

    def named(c):
        values = [float(entry) for entry in c]
        return {"c": values} if "c" in variables else dict(zip(variables, values, strict=True))

    def coefficients(point):
        return precise(np.hstack([point[name] for name in variables]).astype(float))

    def why_not_stationary(point):
        c = coefficients(point)
        if fit.excess(c) <= fit.allowance(c):
            return None
        return f"the fit is off by {float(fit.excess(c)):.3g}, and {MARGIN} bands are {float(fit.allowance(c)):.3g}"

    def wrong_point(random):
        point = named(fit.wrong_coefficients(random))
        return point if fit.is_beyond_reach(coefficients(point)) else None

    return Draw(
        f"{kind}, condition {fit.condition:.0e}",
        problem,
        right=("solved", "feasible") if fit.condition > HOPELESS else ("solved",),
        why_not_stationary=why_not_stationary,
        optimum=named(fit.best),
        wrong_point=wrong_point,
    )


def least_squares(random):
    losses = ("sum_squares({0})", "sum_squares({0})", "sum(({0})^2)", "({0}) @ ({0})", "norm2({0})")
    return drawn_fit(random, Fit, int(random.integers(6, 16)), losses)


def least_deviations(random):
    losses = ("norm1({0})", "sum(abs({0}))", "sum(maximum({0}, -({0})))")
    return drawn_fit(random, AbsoluteFit, int(random.integers(6, 9)), losses)
