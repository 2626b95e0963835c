"""Flow vectors and planes that the events give."""

import numpy as np
import pytest
from helpers import Y, flow

from coffea_dirflow import Plane, QVector, Spectrum
from coffea_dirflow.toy import Toy


@pytest.fixture(scope="module")
def events():
    events = Toy(multiplicity=20).generate(300, seed=1)
    events["qx"], events["qy"] = np.random.default_rng(2).normal(size=(2, len(events)))
    events["psi"] = np.where(np.arange(len(events)) % 10, events.reaction_plane, -9)
    return events


def sums_with(events, given, harmonic, **options):
    correlations = {"c": [("bins", harmonic), ("given", -harmonic)]}
    options |= {"subevents": {"given": given}, "spectra": {"bins": Spectrum(Y)}}
    return flow(correlations=correlations, **options).process(events)["events"]["sums"]


@pytest.mark.parametrize("rotate", [False, True])
@pytest.mark.parametrize("harmonic", [1, 2])
def test_a_sign_equals_turning_the_columns_round(events, harmonic, rotate):
    def turned_plane(events):
        return np.where(events.psi == -9, -9, events.psi + np.pi / harmonic)

    pairs = [
        (
            QVector("qx", "qy", harmonic, sign=-1),
            QVector(lambda events: -events.qx, lambda events: -events.qy, harmonic),
        ),
        (Plane("psi", harmonic, sign=-1), Plane(turned_plane, harmonic)),
    ]
    for pair in pairs:
        signed, turned = (sums_with(events, x, harmonic, rotate=rotate) for x in pair)
        assert signed.arrays["correlation:c"] == pytest.approx(turned.arrays["correlation:c"])
        assert signed.cutflow == turned.cutflow
    assert signed.cutflow["subevents['given'] particles_not_radians"] == 30


def test_sums_with_opposite_signs_do_not_merge(events):
    first, second = (sums_with(events, Plane("psi", sign=x), 1) for x in (1, -1))
    with pytest.raises(ValueError, match=r"subevents\['given'\] sign is 1 in one and -1"):
        first + second


@pytest.mark.parametrize("sign", [0, 2, True, "y", None])
def test_a_sign_is_one_or_minus_one(sign):
    with pytest.raises(ValueError, match=f"sign={sign!r} is not a choice for a QVector: give 1"):
        QVector("qx", "qy", sign=sign)
