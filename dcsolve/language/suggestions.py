"""What to write for a function that the language does not have."""

from difflib import get_close_matches

from dcsolve.language.functions.table import FUNCTIONS

TYPO = 0.8
"""How alike two names must be for one to be a typo. A lower value pairs words such as `sort` and `sqrt`."""
SHORTEST_TYPO = 5
"""Shorter names are not matched, since among them one letter makes another function."""

_COUNTING = "Write rows(A) or columns(A); rows(v) is the length of a vector."
_REMEDIES = {
    "size": f"It counts axes differently in MATLAB and NumPy. {_COUNTING}",
    "len length shape numel nrow ncol dim": _COUNTING,
    "floor ceil ceiling round int fix trunc": (
        "It would make the problem discontinuous. Use integer variables; of data, a // 1 rounds down."
    ),
    "sign": "It would make the problem discontinuous. For sign(x) * x write abs(x); of data, (a > 0) - (a < 0).",
    "mod rem remainder": "Write a % b, of data.",
    "enumerate zip": "It can only follow the `in` of a generator.",
    "sos1 sos2 implies": "It is a whole constraint: give it an entry under subject_to.",
    "vec flatten ravel": "Write reshape(X, -1), which goes row by row.",
    "inv pinv solve mldivide linsolve": "Write 1 / x for reciprocals, and lstsq(A, b) to solve equations of data.",
    "inv_pos": "Write 1 / x, and give x a positive lower bound.",
    "quad_over_lin": "Write sum_squares(x) / y, and give y a positive lower bound.",
    "sort sorted argsort order": "For ranked entries, write kth_largest(x, k), sum_largest(x, k) or dotsort(x, w).",
    "quantile percentile prctile": "Write kth_largest(x, k) or median(x).",
    "argmax argmin which find nonzero": "Indices cannot depend on variables. Of data, index with a mask: x[a > 0].",
    "repmat tile repeat rep": "Shapes broadcast, as in x[:, None] * ones(n); kron(ones(n), x) repeats x.",
    "rand randn random runif rnorm": "A problem holds no random numbers. Draw them beforehand, and give them as data.",
    "det slogdet": "Write log_det(X) of a positive definite matrix, or multiply a small determinant out.",
    "eig eigs eigh eigen eigvals eigvalsh": "Write lambda_max(X), lambda_min(X) or lambda_sum_largest(X, k).",
    "svd svds svdvals": "Write sigma_max(X), sigma_sum_largest(X, k) or norm_nuc(X).",
    "sqrtm expm logm chol cholesky": "Compute it of data beforehand. For a factor of X, declare L with L @ L.T == X.",
    "cov corr cor corrcoef": "With C = X - mean(X, axis=0), the covariance is C.T @ C / (rows(X) - 1).",
    "fft dft": "Write exp(-2j * pi * outer(arange(n), arange(n)) / n) @ x.",
    "sd": "Write std(x), whose divisor is n.",
}
_SPELLINGS = {
    "dot matmul inner mtimes vdot": "a @ b",
    "crossprod": "A.T @ B",
    "multiply times": "a * b",
    "divide rdivide": "a / b",
    "pow": "x^p",
    "transpose t": "A.T",
    "norm0 nnz count_nonzero": "card(x)",
    "concatenate stack cat c cbind rbind horzcat vertcat column_stack append": "hstack([a, b]) or vstack([a, b])",
    "relu": "pos(x)",
    "ln": "log(x)",
    "expm1": "exp(x) - 1",
    "exp2": "2^x",
    "exp10": "10^x",
    "sqr": "square(x) or sqrt(x)",
    "tr": "trace(X)",
    "dist": "norm2(a - b)",
    "mse": "mean((a - b)^2)",
    "trapz trapezoid": "diff(t) @ (y[1:] + y[:-1]) / 2",
    "polyval": "(t[:, None]^arange(n)) @ c, which has the constant first",
    "ones_like zeros_like": "ones(shape) or zeros(shape)",
    "cbrt nthroot": "x^(1/3) for a cube root",
    "hypot": "norm2([a, b])",
    "fabs absolute Mod": "abs(x)",
    "pmax fmax": "maximum(a, b)",
    "pmin fmin": "minimum(a, b)",
    "amax": "max(x)",
    "amin": "min(x)",
    "clamp": "clip(x, lo, hi)",
    "ifelse if_else": "where(mask, a, b), the mask being data",
    "rowSums": "sum(X, axis=1)",
    "colSums": "sum(X, axis=0)",
    "rowMeans": "mean(X, axis=1)",
    "colMeans": "mean(X, axis=0)",
    "average avg": "mean(x)",
    "var variance": "mean((x - mean(x))^2), whose divisor is n",
    "sumsqr sumsq": "sum_squares(x)",
    "vecnorm norms": "norm2(X, axis=0)",
    "seq": "arange(start, stop, step) or linspace(start, stop, num)",
    "identity": "eye(n)",
    "flip rev fliplr flipud": "x[::-1]",
    "conv": "convolve(a, b)",
    "kronecker": "kron(A, B)",
    "expit plogis": "sigmoid(x)",
    "logit qlogis": "log(x) - log(1 - x)",
    "softplus log1pexp": "logistic(x)",
    "softmax": "exp(x - log_sum_exp(x))",
    "logsumexp": "log_sum_exp(x)",
    "logaddexp": "log(exp(a) + exp(b))",
    "pnorm ndtr": "normcdf(x) for the normal distribution, or norm(x, p) for a norm",
    "normpdf dnorm": "exp(-x^2 / 2) / sqrt(2 * pi)",
    "erfc": "2 * normcdf(-sqrt(2) * x)",
    "gammaln lgamma": "loggamma(x)",
    "gamma": "exp(loggamma(x))",
    "geomean gmean": "geo_mean(x)",
    "harmmean hmean": "harmonic_mean(x)",
    "entropy": "sum(entr(x))",
    "cot": "cos(x) / sin(x)",
    "sec": "1 / cos(x)",
    "csc": "1 / sin(x)",
    "Re": "real(z)",
    "Im": "imag(z)",
    "Conj conjugate": "conj(z)",
    "ctranspose": "A.H",
    "angle Arg": "atan2(imag(z), real(z))",
    "complex": "a + 1j * b",
    "arctan2": "atan2(y, x)",
    **{f"arc{name}": f"a{name}(x)" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
}
ELSEWHERE = {
    name: remedy
    for names, remedy in (_REMEDIES | {names: f"Write {text}." for names, text in _SPELLINGS.items()}).items()
    for name in names.split()
}
"""The remedy for each name that MATLAB, R, NumPy or CVXPY uses."""


def remedy_for(name: str) -> str:
    if name in ELSEWHERE:
        return ELSEWHERE[name]
    # Another case, other underscores and letters in another order are slips at any length.
    letters = sorted(name.lower().replace("_", ""))
    meant = [known for known in FUNCTIONS if sorted(known.replace("_", "")) == letters and known[0] == name[0].lower()]
    if not meant and len(name) >= SHORTEST_TYPO:
        meant = get_close_matches(name.lower(), list(FUNCTIONS), n=1, cutoff=TYPO)
    return f"Did you mean `{meant[0]}`?" if meant else f"The functions are {', '.join(sorted(FUNCTIONS))}."
