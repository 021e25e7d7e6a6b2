"""The gallery of the manual: twelve bundled samples, each with a picture and a peer."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from benchmarks.gallery import peers, pictures

SAMPLES = Path(__file__).resolve().parents[2] / "sample_problems"


@dataclass(frozen=True)
class Exhibit:
    sample: str
    title: str
    draw: Callable[..., None]
    caption: str
    peer: str
    peer_solver: Callable[[Any], peers.Solver]
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def path(self) -> Path:
        return SAMPLES / f"{self.sample}.yaml"

    @property
    def model(self) -> str:
        """The sample without its heading and data."""
        text = self.path.read_text(encoding="utf-8")
        return text[text.index("\nvariables:") + 1 :]


EXHIBITS = [
    Exhibit("subset-regression", "Best subset", pictures.subset, "The weight of each feature", "abess", peers.subset),
    Exhibit("robust-fit", "Trimmed least squares", pictures.trimmed, "The readings and the fit", "DCCP", peers.trimmed),
    Exhibit("spike-deconvolution", "SCAD", pictures.spikes, "The recording and the spikes", "skglm", peers.spikes),
    Exhibit("clustering", "k-means", pictures.clusters, "Customers and depots", "scikit-learn", peers.clusters),
    Exhibit("inverse-covariance", "Sparse inverse covariance", pictures.links, "The entries of K", "DCCP", peers.links),
    Exhibit("matrix-completion", "Matrix completion", pictures.ratings, "All ratings, the given ones dotted",
            "Ipopt, on two factors", peers.ratings),
    Exhibit("phase-retrieval", "Phase retrieval", pictures.phases, "True entries (rings) and found (dots)",
            "SciPy's `least_squares`", peers.phases),
    Exhibit("cable-bundle", "Circle packing", pictures.bundle, "The wires in their sheath", "Ipopt", peers.bundle),
    Exhibit("drone-flight", "A path around obstacles", pictures.flight, "Zones and path", "Ipopt", peers.flight),
    Exhibit("network-design", "Concave costs", pictures.pipes, "Pipes, as wide as their flows", "SCIP", peers.pipes),
    Exhibit("unit-commitment", "Unit commitment", pictures.dispatch, "The output of each station through the day",
            "SCIP", peers.dispatch),
    Exhibit("blending", "Pooling, with a proof", pictures.blend, "What goes into each product", "SCIP", peers.blend,
            {"gap": 1e-4}),
]  # fmt: skip
