"""The losses against robustbase's numbers, and their tuning constants against published ones."""

from dataclasses import astuple

import numpy as np
import pytest
from numpy.testing import assert_allclose

import steadfit as sf

U = np.array([0.5, 1.5, 2.5, 3.1, 4.5, 9])
# Mpsi(u, cc, psi, deriv) for deriv = -1, 0 and 1, with our default constants as cc.
MPSI = {
    sf.Huber(): [
        [0.125, 1.112988, 2.457988, 3.264988, 5.147988, 11.20049],
        [0.5, 1.345, 1.345, 1.345, 1.345, 1.345],
        [1, 0, 0, 0, 0, 0],
    ],
    sf.Bisquare(): [
        [0.1235817, 1.013618, 2.319622, 3.008263, 3.656507, 3.658204],
        [0.4886749, 1.208234, 1.278963, 0.9797135, 0.02696969, 0],
        [0.9323091, 0.4374849, -0.3030812, -0.6685023, -0.2796984, 0],
    ],
    sf.Hampel(): [
        [0.125, 1.114109, 2.466522, 3.27797, 4.870126, 6.096735],
        [0.5, 1.352413, 1.352413, 1.352413, 0.9042896, 0],
        [1, 0, 0, 0, -0.3333334, 0],
    ],
    sf.Optimal(): [
        [0.125, 1.125, 3.052868, 3.650837, 3.652789, 3.652789],
        [0.5, 1.5, 1.921249, 0.07071376, 0, 0],
        [1, 1, -2.097115, -1.656774, 0, 0],
    ],
    sf.LQQ(): [
        [0.125, 1.101454, 2.531817, 3.243019, 4.320525, 4.904685],
        [0.5, 1.363559, 1.328552, 1.047672, 0.5218559, 0],
        [1, 0.4729263, -0.4958979, -0.440368, -0.3107981, 0],
    ],
}


@pytest.mark.parametrize("loss", MPSI, ids=repr)
@pytest.mark.parametrize("sign", [1, -1])
def test_against_mpsi(loss, sign):
    u, (rho, psi, slope) = sign * U, MPSI[loss]
    assert_allclose([loss.rho(u), sign * loss.psi(u), loss.psi_prime(u)], [rho, psi, slope], 1e-6)
    assert_allclose(loss.weight(u), psi / U, 1e-6)
    assert loss.weight(0) == 1 and loss.efficiency == pytest.approx(0.95, abs=1e-4)


@pytest.mark.parametrize(
    ("loss", "mchi"),  # Mchi(2.5, cc, psi)
    [
        (sf.Bisquare(), 0.6340876),
        (sf.Hampel(), 0.4045644),
        (sf.Optimal(), 0.8357636),
        (sf.LQQ(), 0.5162039),
    ],
)
def test_against_mchi(loss, mchi):
    assert loss.rho(2.5) / loss.rho_max == pytest.approx(mchi, rel=1e-6)
    assert loss.rho(np.inf) == loss.rho_max and loss.psi(1e300) == 0


@pytest.mark.parametrize(
    ("derived", "published"),  # Huber's, and .Mpsi.tuning.default and .Mchi.tuning.default
    [
        (sf.Huber.for_efficiency(0.95), [1.345]),
        (sf.Bisquare.for_efficiency(0.95), [4.685061]),
        (sf.Optimal.for_efficiency(0.95), [1.060158]),
        (sf.Hampel.for_efficiency(0.95), [1.352413, 3.155630, 7.212868]),
        (sf.Bisquare.for_breakdown(0.5), [1.54764]),
        (sf.Optimal.for_breakdown(0.5), [0.4047]),
        (sf.Hampel.for_breakdown(0.5), [0.3178745, 0.7417071, 1.6953304]),
    ],
    ids=repr,
)
def test_tuning_constants(derived, published):
    assert_allclose(astuple(derived), published, rtol=3e-4)


@pytest.mark.parametrize(
    "make",
    [
        lambda: sf.Huber(0),
        lambda: sf.Bisquare(np.nan),
        lambda: sf.Hampel(2, 1, 3),
        lambda: sf.LQQ(s=1),
        lambda: sf.Huber.for_efficiency(0.5),
        lambda: sf.Huber.for_breakdown(0.5),
        lambda: sf.Bisquare.for_breakdown(0.6),
    ],
)
def test_impossible_losses_are_refused(make):
    with pytest.raises(sf.InputError):
        make()
