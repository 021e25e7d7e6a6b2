"""A result in a few lines, for a terminal or a notebook."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dcsolve.result import Result

MOST_VARIABLES, MOST_NUMBERS = 6, 6


def as_text(result: "Result", heading: str) -> str:
    rows = _facts(result) + _values(result)
    return "\n".join([f"{heading}: {result.message}", *(f"  {name:<11} {fact}" for name, fact in rows)])


def as_html(result: "Result") -> str:
    from html import escape

    rows = [(str(result.status), str(result.message)), *_facts(result), *_values(result)]
    left = 'style="text-align: left"'
    cells = (f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(fact)}</td></tr>" for name, fact in rows)
    # Without these classes, a notebook would read a user's `$` as mathematics.
    return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(cells)}</table>'


def _facts(result: "Result") -> list[tuple[str, str]]:
    certificate = result.certificate or {}
    known = {
        "objective": None if result.objective is None else f"{result.objective:.10g}",
        "bound": result.bound and bound_text(result.bound),
        "verdict": certificate.get("verdict"),
        "optimality": certificate.get("optimality"),
        "residuals": _residuals(certificate.get("kkt") or {}),
        "starts": _starts(result.starts or {}),
        "run": _run(result),
    }
    return [(name, fact) for name, fact in known.items() if fact]


def bound_text(bound: dict[str, Any]) -> str:
    gap = "" if bound.get("gap") is None else f", gap {100 * bound['gap']:.3g}%"
    checked = bound.get("checked")
    proof = "unchecked" if checked is None else "checked" if checked == bound["value"] else f"checked to {checked:.10g}"
    return f"{bound['value']:.10g}{gap} ({proof})"


def _values(result: "Result") -> list[tuple[str, str]]:
    """The first variables: their numbers if they are few, and otherwise their shape and range."""
    names = list(result.variables or {})
    rows = [(name, _array(result.array(name))) for name in names[:MOST_VARIABLES]]
    return rows + [("...", f"and {len(names) - len(rows)} more variables")] * (len(names) > len(rows))


def _array(array: Any) -> str:
    if not array.ndim:
        return f"{array:.6g}"
    if array.size <= MOST_NUMBERS:
        return f"[{', '.join(map(_array, array))}]"
    span = "" if array.dtype.kind == "c" else f", from {array.min():.6g} to {array.max():.6g}"
    return f"{' x '.join(map(str, array.shape))} entries, {(array != 0).sum()} nonzero{span}"


def _residuals(kkt: dict[str, Any]) -> str:
    scaled = {name: (residual or {}).get("scaled") for name, residual in kkt.items()}
    return ", ".join(f"{name} {value:.1e}" for name, value in scaled.items() if value is not None)


def _starts(starts: dict[str, Any]) -> str:
    count = len(starts.get("objectives") or ())
    return f"{starts['hits']} of {count} reached the best" if count > 1 else ""


def _run(result: "Result") -> str:
    seconds = f"{sum(filter(None, (result.seconds or {}).values())):.2f} s"
    if not result.method:
        return seconds
    outer = (result.iterations or {}).get("outer") or 0
    iterations = f"{outer} iteration{'' if outer == 1 else 's'}"
    return f"{result.method} with {result.inner}, {result.termination} after {iterations}, {seconds}"
