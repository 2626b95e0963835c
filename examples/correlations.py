"""Well-known correlators, each in a line of correlations=, beside what the toy injected."""

import numpy as np
from coffea.processor import accumulate

import coffea_dirflow as dirflow
from coffea_dirflow.toy import ForwardDetector, Species, Toy

V1, V2, V3, V4, A1, SPREAD = 0.02, 0.1, 0.06, 0.02, 0.04, 0.4
SPECTATOR_V1, CHANNELS = 0.2, 16

toy = Toy(
    [Species(211 * q, v1=V1, v2=V2, v3=V3, v4=V4, charge=q) for q in (1, -1)],
    multiplicity=400,
    fluctuations={2: SPREAD, 3: -SPREAD},
    charge_separation=A1,
    forward=[ForwardDetector("Ring", CHANNELS, hits=50, v1=SPECTATOR_V1)],
)

flow = dirflow.DirectedFlowProcessor(
    "Track",
    subevents={
        "+": dirflow.Subevent(lambda p: p.charge > 0),
        "-": dirflow.Subevent(lambda p: p.charge < 0),
        "plane": dirflow.Plane("reaction_plane", harmonic=2),
        "ring": dirflow.Subevent(particles="Ring", particle_weight="signal"),
    },
    correlations={
        "γ, same": [("+", 1), ("+", 1), ("plane", -2)],
        "γ, opposite": [("+", 1), ("-", 1), ("plane", -2)],
        # Without a plane, a third particle stands in for it.
        "γ v2, same": [("+", 1), ("+", 1), ("reference", -2)],
        "δ, same": [("+", 1), ("+", -1)],
        "δ, opposite": [("+", 1), ("-", -1)],
        "v3{2}²": [("reference", 3), ("reference", -3)],
        "v4{Ψ2}": [("reference", 4), ("plane", -4)],
        "v4 v2²": [("reference", 4), ("reference", -2), ("reference", -2)],
        "SC(2,3)": [("reference", 2), ("reference", -2), ("reference", 3), ("reference", -3)],
        "v1 v1(ring)": [("reference", 1), ("ring", -1)],
    },
)

# An event's v2 and v3 are V2 (1 + SPREAD ε) and V3 (1 - SPREAD ε), with ⟨ε²⟩ = 1 and ⟨ε⁴⟩ = 9/5.
truth = {
    "γ, same": V1**2 - A1**2,
    "γ, opposite": V1**2 + A1**2,
    "γ v2, same": (V1**2 - A1**2) * V2,
    "δ, same": V1**2 + A1**2,
    "δ, opposite": V1**2 - A1**2,
    "v3{2}²": V3**2 * (1 + SPREAD**2),
    "v4{Ψ2}": V4,
    "v4 v2²": V4 * V2**2 * (1 + SPREAD**2),
    "SC(2,3)": (V2 * V3) ** 2 * (0.8 * SPREAD**4 - 4 * SPREAD**2),
    "v1 v1(ring)": V1 * SPECTATOR_V1 * np.sinc(1 / CHANNELS),
}

if __name__ == "__main__":
    chunks = (flow.process(toy.generate(10_000, seed=k)) for k in range(4))
    result = flow.postprocess(accumulate(chunks))["events"]["result"]
    print(f"{'':14}{'injected':>12}   measured")
    for name, correlation in result.correlations.items():
        print(f"{name:14}{truth[name]:12.3g}   {correlation.cumulant}")
    v3 = np.sqrt(result.correlations["v3{2}²"].cumulant.value)
    print(f"{'v3{2}':14}{np.sqrt(truth['v3{2}²']):12.3g}   {v3:.4f}")
