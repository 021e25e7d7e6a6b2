"""Write a problem that is well scaled in z as one in raw variables, x = origin + unit * z, in a random spelling."""

import numpy as np

from tests.checker.units_oracle.draw import Draw, log_uniform, pick, random_unit, signs
from tests.checker.units_oracle.intervals import BACKWARD_ERROR, MARGIN, TOL, precise

TYPICAL = 10  # no entry of z that matters, and no constant beside it, is larger


class Writer:
    def __init__(self, random, n, largest_offset=1e8, spellings=("matrix", "matrix", "scalars", "defined")):
        self.random, self.n, self.spelling = random, n, pick(random, *spellings)
        self.unit = random_unit(random, pick(random, 1, n, n)) * np.ones(n)
        self.offset = np.zeros(n)
        if largest_offset and random.random() < 0.4:
            self.offset = signs(random, n) * log_uniform(random, 10, largest_offset, n) * (random.random(n) < 0.7)
        self.origin = self.unit * self.offset
        self.problem = {"data": {}, "variables": {name: {} for name in self.point(np.zeros(n))}}
        if self.spelling != "scalars":
            self.problem["variables"]["x"]["shape"] = n
        if self.spelling == "defined":
            shifted = f"(x - {self.constant(self.origin)})" if self.offset.any() else "x"
            self.problem["define"] = {"z": f"{shifted} / {self.constant(self.unit)}"}

    def _named(self, entries):
        if self.spelling == "scalars":
            return {f"x{j}": float(entry) for j, entry in enumerate(entries)}
        return {"x": [float(entry) for entry in entries]}

    def point(self, z):
        return self._named(precise(self.origin) + precise(self.unit) * precise(np.asarray(z, float)))

    def z(self, point):
        x = np.hstack([point[name] for name in self.problem["variables"]]).astype(float)
        return ((precise(x) - precise(self.origin)) / precise(self.unit)).astype(float)

    def set(self, field, z):
        for name, value in self.point(z * np.ones(self.n)).items():
            if np.isfinite(value).any():
                self.problem["variables"][name][field] = value

    def constant(self, value):
        if np.ndim(value) == 0:
            return repr(float(value))
        name = f"{'kA'[np.ndim(value) - 1]}{len(self.problem['data'])}"
        self.problem["data"][name] = np.asarray(value, float).tolist()
        return name

    def _parts(self, matrix, shift):
        """The text of the terms of matrix @ z + shift that hold variables, and the constant that is left."""
        matrix = np.asarray(matrix, float)
        shift = shift * np.ones(matrix.shape[:-1])
        if self.spelling == "defined":
            return f"{self.constant(matrix)} @ z", shift
        raw = matrix / self.unit
        shift = np.asarray(precise(shift) - precise(raw) @ precise(self.origin)).astype(float)
        if self.spelling == "scalars":
            return " + ".join(f"{self.constant(a)}*x{j}" for j, a in enumerate(raw.T) if np.any(a)), shift
        if raw.shape == (self.n, self.n) and np.array_equal(raw, np.diag(np.diag(raw))):
            return f"{self.constant(np.diag(raw))}*x", shift
        return f"{self.constant(raw)} @ x", shift

    def affine(self, matrix, shift=0.0):
        terms, shift = self._parts(matrix, shift)
        return f"({terms} + {self.constant(shift)})" if shift.any() else f"({terms})"

    def squares(self, text):
        forms = ("sum_squares({0})", "sum_squares({0})", "sum({0}^2)", "sum(square({0}))", "{0} @ {0}")
        return pick(self.random, *forms).format(text)

    def linear_rows(self, matrix, limit, equal=False):
        """Add matrix @ z <= limit, each row in a unit of its own."""
        matrix = np.atleast_2d(matrix)
        factor = random_unit(self.random, len(matrix)) * (side := signs(self.random))
        matrix, limit = factor[:, None] * matrix, factor * limit
        relation = "==" if equal else "<=" if side > 0 else ">="
        for a, b in pick(self.random, [(matrix, limit)], zip(matrix, limit, strict=True)):
            terms, shift = self._parts(a, -b)
            moved = f"{terms} + {self.constant(shift)} {relation} 0" if self.random.random() < 0.3 else None
            self.add_row(moved or f"{terms} {relation} {self.constant(-shift)}")

    def row(self, text, relation, limit):
        factor = random_unit(self.random)
        self.add_row(f"{self.constant(factor)}*({text}) {relation} {self.constant(factor * limit)}")

    def add_row(self, text):
        self.problem.setdefault("subject_to", []).append(text)

    def ball(self, centre, radius, relation="<="):
        distance = self.affine(np.eye(self.n), -centre)
        if self.random.random() < 0.4:
            self.row(f"norm2{distance}", relation, radius)
        else:
            self.row(self.squares(distance), relation, radius**2)

    def minimise(self, *terms):
        sense, sign = pick(self.random, ("minimize", 1), ("minimize", 1), ("maximize", -1))
        factor, text = sign * random_unit(self.random), " + ".join(terms)
        self.problem[sense] = text if factor == 1 else f"{self.constant(factor)}*({text})"

    @property
    def blur(self):
        """How far the backward error can shift a sum of the z with coefficients of 1."""
        return 4 * BACKWARD_ERROR * (np.abs(self.offset).sum() + TYPICAL * self.n)

    @property
    def reach(self):
        """How far `certify` may move each z: `tol` of 1 in raw units, or of the terms beside it if they are finer."""
        return TOL * np.minimum(1 / self.unit, 2 * np.abs(self.offset).sum() + TYPICAL * self.n)

    def draw(self, kind, **known):
        return Draw(kind, self.problem, reach=self._named(self.reach * self.unit), **known)

    def draw_with(self, kind, stationary, error, directions=None, **known):
        """A draw whose stationary points are all listed, the best first, each known to within `error`.

        Wrong points lie along the columns of `directions` half of the time.
        """
        stationary, radius = np.atleast_2d(stationary), MARGIN * error

        def is_far(point, radius):
            return (np.abs(self.z(point) - stationary) > radius).any(axis=1).all()

        def why_not_stationary(point):
            if is_far(point, radius):
                distance = np.abs(self.z(point) - stationary).max(axis=1).min()
                return f"z is {distance:.3g} from a stationary point, where {np.max(error):.3g} can be explained"
            return None

        def wrong_point(random):
            least = radius + MARGIN * self.reach
            if least.min() > 1:
                return None
            basis = directions if directions is not None and directions.size and random.random() < 0.5 else None
            step = random.normal(size=self.n) if basis is None else basis @ random.normal(size=basis.shape[1])
            point = self.point(stationary[0] + step / np.abs(step).max() * log_uniform(random, least.min(), 2))
            return point if is_far(point, least) else None

        optimum = self.point(stationary[0])
        return self.draw(kind, why_not_stationary=why_not_stationary, wrong_point=wrong_point, optimum=optimum, **known)
