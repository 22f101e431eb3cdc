"""Each kernel of linear.py, loss.py, select.py and threads.py beside a plain NumPy twin."""

import threading
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

import steadfit as sf
from steadfit.kernels import linear
from steadfit.kernels.loss import add_step_sums, loss_terms, m_scale_of
from steadfit.kernels.select import kth_smallest, mark_smallest, median_in_place
from steadfit.kernels.threads import row_ranges, run_tasks, use_threads
from steadfit.losses import kernel_table

LO, HI = 7, 2300  # more than two tiles, from an odd offset
LOSSES = [sf.Huber(), sf.Bisquare(), sf.Hampel(), sf.Optimal(), sf.LQQ()]
every_remainder = pytest.mark.parametrize("p", range(1, 10))  # of the loops' unrolling


def problem(p):
    rng = np.random.default_rng(p)
    Z = rng.standard_normal((p + 1, HI + 5))
    return Z, Z[:p, LO:HI].T, Z[p, LO:HI], rng.standard_normal(p), rng.random(HI - LO)


@every_remainder
def test_residuals_products_and_gram(p):
    Z, X, y, coef, weights = problem(p)
    residuals, products, gram = np.empty(len(y)), np.ones(p), np.ones((p, p))
    linear.fill_residuals(Z, LO, HI, coef, residuals)
    linear.add_products(Z, LO, HI, weights, products)
    linear.add_gram(Z, LO, HI, weights, gram)
    assert_allclose(residuals, y - X @ coef, atol=1e-13)
    assert_allclose(products, 1 + X.T @ weights)
    assert_allclose(np.tril(gram), np.tril(1 + X.T * weights @ X))


@every_remainder
def test_cholesky_its_solve_and_leverages(p):
    Z, X, _, vector, _ = problem(p)
    gram, solution = X.T @ X, vector.copy()
    factor, pivot = linear.factorise(gram)
    assert_allclose(np.tril(factor), np.linalg.cholesky(gram))
    assert pivot == pytest.approx((factor.diagonal() ** 2 / gram.diagonal()).min())
    assert linear.cholesky_solve(factor, solution) == pytest.approx(vector @ solution)
    assert_allclose(solution, np.linalg.solve(gram, vector))
    assert_allclose(linear.leverages(Z, factor, LO, HI), np.square(np.linalg.qr(X)[0]).sum(axis=1))


@pytest.mark.parametrize("dependent", [False, True])
def test_a_least_squares_step_keeps_what_the_rows_leave_open(dependent):
    Z, _, _, start, _ = problem(4)
    if dependent:
        Z[3] = Z[0] - Z[1]
    X, y, weights, coef = Z[:4].T, Z[4], np.linspace(0, 1, Z.shape[1]), start.copy()
    fall = linear.least_squares_step(Z, weights, y - X @ start, coef, np.empty((4, 4)), np.empty(4))
    best = np.linalg.lstsq(X * np.sqrt(weights)[:, None], y * np.sqrt(weights))[0]
    assert_allclose(X @ coef, X @ best, atol=1e-10)
    assert fall == pytest.approx(weights @ ((y - X @ start) ** 2 - (y - X @ best) ** 2))
    assert (coef[3] == start[3]) == dependent


def test_the_inverse_of_a_singular_gram_names_what_it_misses():
    X = problem(3)[1] @ [[1, 0, 0, 1], [0, 1e6, 0, 1], [0, 0, 1, 0]]
    gram = X.T @ X
    inverse, missed = linear.invert(gram)
    assert_allclose(gram @ inverse @ gram, gram, rtol=1e-7)
    assert_allclose(missed[:, 0] / missed[0, 0], [1, 1e-6, 0, -1], atol=1e-9)


@pytest.mark.parametrize("loss", LOSSES)
def test_loss_terms(loss):
    u = np.r_[np.linspace(-9, 9, 361), 0, 1e100]
    expected = loss.rho(u), loss.weight(u), loss.psi_prime(u)
    assert_allclose(loss_terms(kernel_table(loss), 2 * u, 2.0), expected, atol=1e-11)


def test_a_window_flattens_the_loss_outside_it():
    loss, u = sf.Bisquare(), np.linspace(-6.05, 6.05, 122)
    rho, weight, _ = loss_terms(kernel_table(loss, (-2, 3)), u, 1.0)
    assert_allclose(rho, loss.rho(u.clip(-2, 3)))
    assert_allclose(weight, loss.weight(u) * (u > -2) * (u < 3))


@pytest.mark.parametrize("loss", LOSSES[1:])
@pytest.mark.parametrize("unit", [1e-8, 1e50])
def test_the_m_scale(loss, unit):
    r, target = np.random.default_rng(0).standard_cauchy(99), 40 * loss.rho_max
    expected = brentq(lambda s: loss.rho(r / s).sum() - target, 1e-3, 1e3)
    assert m_scale_of(kernel_table(loss), r * unit, target, 1e-13) == pytest.approx(expected * unit)
    assert m_scale_of(kernel_table(loss), r * (np.arange(99) < 39), target, 1e-13) == 1e-13


@pytest.mark.parametrize("newton", [False, True])
@pytest.mark.parametrize("leverage", [False, True])
def test_the_sums_of_a_reweighting_step(newton, leverage):
    (Z, X, y, coef, values), loss = problem(5), sf.Bisquare()
    m, pi = (values, 1.5 - values) if leverage else (1.0, 1.0)
    given = (m, pi) if leverage else (np.empty(0), np.empty(0))
    gram, score, r = np.zeros((5, 5)), np.zeros(5), y - X @ coef
    sums = add_step_sums(Z, LO, HI, coef, 0.8, kernel_table(loss), *given, newton, gram, score)
    u = r / (0.8 * pi)
    w = m * loss.weight(u)
    assert_allclose(sums, [(m * pi**2 * loss.rho(u)).sum(), w @ r**2, w.sum()])
    assert_allclose(score, X.T @ (w * r))
    assert_allclose(np.tril(gram), np.tril(X.T * (m * loss.psi_prime(u) if newton else w) @ X))


@pytest.mark.parametrize("n", [1, 2, 5, 64])
@pytest.mark.parametrize("digits", [0, 9])
def test_order_statistics(n, digits):
    values, marks = np.random.default_rng(n).standard_normal(n).round(digits), np.empty(n)
    order = values.argsort(kind="stable")
    for k in range(n):
        assert kth_smallest(values, k, marks) == values[order[k]]
        assert mark_smallest(values, k + 1, marks) == pytest.approx(values[order[: k + 1]].sum())
        assert_array_equal(np.flatnonzero(marks), np.sort(order[: k + 1]))
    assert median_in_place(values.copy()) == np.median(values)


def test_ctrl_c_leaves_the_queued_tasks_undone():
    done = []

    def task(index):
        if threading.current_thread() is threading.main_thread():
            raise KeyboardInterrupt
        time.sleep(0.01)
        done.append(index)

    with use_threads(2), pytest.raises(KeyboardInterrupt):
        run_tasks(task, range(10_000))
    time.sleep(0.05)
    count = len(done)
    time.sleep(0.05)
    assert len(done) <= count + 1 < 10_000


def test_tasks_return_in_order_and_pass_on_errors():
    with use_threads(5):
        assert run_tasks(sum, row_ranges(1000, 100)) == list(range(100, 2000, 200))
        with pytest.raises(ZeroDivisionError):
            run_tasks(lambda task: 1 / (task - 30), range(50))
