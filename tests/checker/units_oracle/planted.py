"""Convex problems with one planted optimum.

Terms, kinks and rows are placed about a point, each with a multiplier well inside its range, and a linear term then
balances their slopes. The inverse of the KKT matrix says how far the backward error and `tol` can move the optimum.
"""

import numpy as np

from tests.checker.units_oracle.draw import pick, rotation, signs, well_conditioned
from tests.checker.units_oracle.intervals import TOL
from tests.checker.units_oracle.writer import Writer

WORST_SENSITIVITY = 30


class Plant:
    def __init__(self, random):
        self.random, self.n = random, int(random.integers(2, 7))
        self.writer = Writer(random, self.n)
        self.z = random.uniform(0.3, 2, self.n) * signs(random, self.n) * (random.random(self.n) < 0.8)
        self.terms, self.slopes, self.held = [], [np.zeros(self.n)], []
        self.hessian = np.zeros((self.n, self.n))
        self.needs_start = False

    @property
    def freedom(self):
        return self.n - len(self.held)

    def some(self, most):
        return int(self.random.integers(0, min(most, self.freedom) + 1))

    def weights(self, count=None):
        return self.random.uniform(0.5, 2, count)

    def through(self, matrix, values):
        """The text of an affine function with these values at the optimum."""
        return self.writer.affine(matrix, values - matrix @ self.z)

    def smooth(self, text, matrix, first, second):
        self.terms.append(text)
        self.slopes += list(first[:, None] * matrix)
        self.hessian += matrix.T @ (second[:, None] * matrix)

    def quadratic(self):
        matrix = well_conditioned(self.random, self.n + pick(self.random, 0, 3), self.n)
        if self.random.random() < 0.3:
            values, gram = self.random.normal(size=self.n), matrix.T @ matrix
            self.terms.append(f"quad_form({self.through(np.eye(self.n), values)}, {self.writer.constant(gram)})")
            self.slopes += list(2 * values[:, None] * gram)
            self.hessian += 2 * gram
        else:
            values = self.random.normal(size=len(matrix))
            self.smooth(self.writer.squares(self.through(matrix, values)), matrix, 2 * values, 2 + 0 * values)

    def transcendental(self):
        matrix, v = well_conditioned(self.random, self.n + 1, self.n), self.random.uniform(0.4, 1.5, self.n + 1)
        share = 1 / (1 + np.exp(-v))
        text, first, second = pick(
            self.random,
            ("sum(exp{0})", np.exp(v), np.exp(v)),
            ("-sum(log{0})", -1 / v, 1 / v**2),
            ("sum(logistic{0})", share, share * (1 - share)),
            ("sum(log(1 + exp{0}))", share, share * (1 - share)),
        )
        self.smooth(text.format(self.through(matrix, v)), matrix, first, second)
        self.needs_start = self.writer.offset.any()  # at x = 0 the terms would overflow

    def lasso(self):
        self.z[self.random.integers(self.n)] = 0  # so this must be the first term
        weight, zero = self.weights(), self.z == 0
        self.terms.append(
            pick(self.random, "norm1{0}", "sum(abs{0})").format(self.writer.affine(weight * np.eye(self.n)))
        )
        self.slopes.append(weight * np.where(zero, self.random.uniform(-0.7, 0.7, self.n), np.sign(self.z)))
        self.held += list(np.eye(self.n)[zero])

    def hinges(self):
        tied = max(1, self.some(3))
        matrix = self.random.normal(size=(tied + 3, self.n))
        values = np.append(np.zeros(tied), signs(self.random, 3) * self.weights(3))
        form = pick(self.random, "sum(pos{0})", "sum(maximum({0}, 0))", "sum(abs{0} + {0})/2")
        self.terms.append(form.format(self.through(matrix, values)))
        self.slopes += list(np.append(self.random.uniform(0.2, 0.8, tied), values[tied:] > 0)[:, None] * matrix)
        self.held += list(matrix[:tied])

    def largest(self):
        tied = 1 + max(1, self.some(2))
        matrix, shares = self.random.normal(size=(tied + 2, self.n)), self.weights(tied)
        self.terms.append(f"max{self.through(matrix, np.append(np.ones(tied), 1 - self.weights(2)))}")
        self.slopes += list((shares / shares.sum())[:, None] * matrix[:tied])
        self.held += list(matrix[1:tied] - matrix[0])

    def hold(self, gradient, multiplier):
        self.slopes.append(multiplier * gradient)
        self.held.append(gradient)

    def bounds(self, active):
        gaps = np.where(self.random.random((2, self.n)) < 0.4, self.weights((2, self.n)), np.inf)
        for j in self.random.permutation(self.n)[:active]:
            side = self.random.integers(2)
            gaps[side, j] = 0
            self.hold(np.eye(self.n)[j] * (2 * side - 1), self.weights())
        self.writer.set("lower", self.z - gaps[0])
        self.writer.set("upper", self.z + gaps[1])

    def linear_rows(self, active, slack=0, equal=False):
        if active + slack:
            matrix = self.random.normal(size=(active + slack, self.n))
            self.writer.linear_rows(matrix, matrix @ self.z + np.append(np.zeros(active), self.weights(slack)), equal)
            for gradient in matrix[:active]:
                self.hold(gradient, self.weights() * (signs(self.random) if equal else 1))

    def polyhedron(self, vertex=False):
        self.bounds(self.some(2))
        self.linear_rows(self.some(1), equal=True)
        self.linear_rows(self.freedom if vertex else self.some(2), slack=int(self.random.integers(3)))

    def ball(self):
        normal, radius, multiplier = rotation(self.random, self.n)[0], self.weights(), self.weights()
        self.writer.ball(self.z - radius * normal, radius)
        self.hold(normal, multiplier)
        self.hessian += multiplier / radius * np.eye(self.n)

    def exponential_row(self):
        matrix, values = well_conditioned(self.random, self.n + 1, self.n), self.random.normal(size=self.n + 1) / 2
        text, parts = self.through(matrix, values), np.exp(values)
        if self.random.random() < 0.5:
            self.writer.row(f"sum(exp{text})", "<=", parts.sum())
        else:
            self.writer.row(f"log_sum_exp{text}", "<=", np.log(parts.sum()))
        self.hold(parts @ matrix, multiplier := self.weights())
        self.hessian += multiplier * matrix.T @ (parts[:, None] * matrix)
        self.needs_start = self.writer.offset.any()

    def draw(self, kind):
        n, held, writer = self.n, np.reshape(self.held, (-1, self.n)), self.writer
        kkt = np.block([[self.hessian, held.T], [held, np.zeros((len(held), len(held)))]])
        if np.linalg.svd(kkt, compute_uv=False)[-1] < 1 / WORST_SENSITIVITY:
            return None
        slope = -np.sum(self.slopes, axis=0)
        writer.minimise(*self.terms, writer.affine(slope, pick(self.random, 0, 0, 1, 1e6)))
        if self.needs_start or self.random.random() < 0.2:
            writer.set("start", self.z + self.random.normal(size=n) / 2)
        imbalance = TOL * (np.abs(self.slopes).sum(axis=0) + np.abs(slope)) + np.abs(self.hessian).sum() * writer.blur
        shifts = np.append(imbalance, np.abs(held).sum(axis=1) * writer.blur)
        error = (np.abs(np.linalg.inv(kkt)[:n]) @ shifts).max()
        along = np.linalg.svd(held)[2][len(held) :].T if len(held) else None
        if len(held) == n:  # an edge that leaves the vertex
            along = np.linalg.inv(held)[:, -1:]
        return writer.draw_with(f"{kind}, {writer.spelling}", self.z, error, along)


def linear(random):
    plant = Plant(random)
    plant.polyhedron(vertex=True)
    return plant.draw("LP")


def quadratic(random):
    plant = Plant(random)
    plant.quadratic()
    plant.polyhedron()
    return plant.draw("QP")


def quadratic_rows(random):
    plant = Plant(random)
    if random.random() < 0.5:
        plant.quadratic()
    for _ in range(pick(random, 1, 1, 2)):
        plant.ball()
    plant.linear_rows(plant.some(1), slack=1)
    return plant.draw("QCQP")


def kinked(random):
    plant = Plant(random)
    kink = pick(random, plant.lasso, plant.hinges, plant.largest)
    kink()
    plant.quadratic()
    plant.linear_rows(plant.some(1))
    return plant.draw(kink.__name__)


def transcendental(random):
    plant = Plant(random)
    part = pick(random, plant.transcendental, plant.transcendental, plant.exponential_row)
    part()
    plant.linear_rows(plant.some(1), equal=random.random() < 0.5)
    return plant.draw(part.__name__.replace("_", " "))
