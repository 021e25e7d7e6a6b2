"""Problems whose infimum is never reached, is minus infinity, or is reached only far away."""

import numpy as np

from tests.checker.units_oracle.draw import Draw, log_uniform, pick, random_unit, rotation, well_conditioned
from tests.checker.units_oracle.fits import axis
from tests.checker.units_oracle.intervals import BACKWARD_ERROR, MARGIN, TOL
from tests.checker.units_oracle.writer import Writer


def always_falls(point):
    return "the objective falls from every point"


def flat_tail(random):
    """A term that falls for ever in z[0], which nothing else reads."""
    writer = Writer(random, pick(random, 1, 1, 2, 3), 1e6)
    first, *others = np.eye(writer.n)
    form = pick(
        random, "exp(-{0})", "logistic(-{0})", "log(1 + exp(-{0}))", "1/{0}", "{0}^-2", "-tanh{0}", "exp(-{0}^2)"
    )
    bowl = [writer.squares(writer.affine(np.array(others), random.normal(size=len(others))))] if others else []
    writer.minimise(form.format(writer.affine(first)), *bowl, *pick(random, [], [], ["1"]))
    writer.set("lower", np.where(first, 1, -np.inf))
    far = first * pick(random, 5, 40, 800, 1e5)
    if random.random() < 0.3:
        writer.set("start", far)
    point = writer.point(far) if writer.n == 1 and random.random() < 0.4 else None
    return writer.draw(form.format("(z)"), right=("feasible",), why_not_stationary=always_falls, point=point)


def separable_classes(random):
    count = int(random.integers(4, 10))
    name, t = axis(random, count)
    labels = np.where(np.arange(count) < random.integers(1, count), -1.0, 1.0)
    loss = pick(random, "logistic({0})", "log(1 + exp({0}))", "exp({0})").format("-y*(w*t + b)")
    problem = {
        "data": {"t": (t - pick(random, 0, t.mean())).tolist(), "y": labels.tolist()},
        "variables": {"w": {}, "b": {}},
        "minimize": f"{float(random_unit(random))!r}*sum({loss})",
    }
    return Draw(f"separable over {name}", problem, ("feasible",), why_not_stationary=always_falls)


def decay(random):
    """An exact fit, and the only stationary point, from a start at which the slope in the rate underflows."""
    step, height, rate = float(random_unit(random)), float(random_unit(random)), random.uniform(0.2, 0.8)
    times = np.arange(random.integers(4, 9))
    start = float(pick(random, 50, 1e3, 1e5) / step)
    problem = {
        "data": {"t": (step * times).tolist(), "y": (height * np.exp(-rate * times)).tolist()},
        "variables": {"a": {"start": height * pick(random, 1, 0.2)}, "k": {"start": start}},
        "minimize": pick(random, "sum_squares({0})", "sum(({0})^2)").format("a*exp(-k*t) - y"),
    }

    def why_not_stationary(point):
        error = max(abs(point["a"] / height - 1), abs(point["k"] * step / rate - 1))
        return f"the fit's parameters are off by {error:.3g} of themselves" if error > 10 * MARGIN * TOL else None

    if random.random() < 0.3:
        point = {"a": height, "k": start}
        return Draw("decay", problem, ("feasible",), why_not_stationary=why_not_stationary, point=point)
    return Draw("decay", problem, ("solved", "feasible"), why_not_stationary=why_not_stationary)


def no_minimiser(random):
    return pick(random, flat_tail, flat_tail, separable_classes, decay)(random)


def unbounded(random):
    """A ray that rounding cannot close: it is strictly inside a cone, or moves a variable that no square reads."""
    writer = Writer(random, int(random.integers(2, 5)), 1e6)
    first, *others = np.eye(writer.n)
    kind = pick(random, "cone", "slight slope", "slight concavity")
    if kind == "cone":
        matrix = well_conditioned(random, writer.n, writer.n)
        writer.linear_rows(matrix, random.normal(size=writer.n))
        writer.minimise(writer.affine(np.append(1, random.uniform(-1, 1, writer.n - 1)) @ matrix))
    else:
        fall = writer.affine(first * log_uniform(random, 1e-9, 1))
        bowl = writer.squares(writer.affine(np.array(others), random.normal(size=len(others))))
        writer.minimise(bowl, f"-{fall}" if kind == "slight slope" else f"-{fall}^2")
        writer.set("lower", np.where(first, 1, -np.inf))
    return writer.draw(kind, right=("unbounded",), is_bounded=False, why_not_stationary=always_falls)


def nearly_unbounded(random):
    """The fall along z[0] ends at 1/slight: at a bound, where two rows meet, or as a small square takes over."""
    writer, slight = Writer(random, 2, 1e4), log_uniform(random, 1e-9, 1e-2)
    kind, far = pick(random, "wedge", "turned wedge", "far bound", "slight curvature"), 1 / slight
    if kind.endswith("wedge"):
        axes = rotation(random, 2) if kind == "turned wedge" else np.eye(2)
        writer.linear_rows(np.array([[1, -1], [slight - 1, 1]]) @ axes, np.array([0, 1]))
        writer.minimise(writer.affine(-axes[0]))
        optimum, error = axes.T @ [far, far], far * (writer.blur + 16 * BACKWARD_ERROR * far)
    else:
        terms = [writer.affine([-1, 0]), f"{writer.affine([0, 1], -1)}^2"]
        if kind == "far bound":
            writer.linear_rows([slight, 0], 1)
        else:
            terms.append(f"{writer.constant(slight / 2)}*{writer.affine([1, 0])}^2")
        writer.minimise(*terms)
        optimum, error = [far, 1], 4 * (TOL + writer.blur) * np.array([far, 1])
    return writer.draw_with(f"{kind}, optimum at {far:.0e}", optimum, error)
