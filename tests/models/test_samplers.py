"""Built-in models: scores against their densities, and samples against their laws."""

import itertools
import math

import pytest
import torch
from scipy import stats
from torch.distributions import Gamma
from torch.testing import assert_close

import torchgof as tg
from torchgof import models
from torchgof.models import rbm

RARE = 1e-3


def doubles(*shape):
    return torch.randn(*shape, dtype=torch.float64)


def states(values, size):
    return torch.tensor(list(itertools.product(values, repeat=size)), dtype=torch.float64)


@pytest.mark.parametrize(
    "build",
    [
        lambda: models.VonMisesFisher(doubles(3), 2.0),
        lambda: models.GaussianMeasure([1, 0.5, 0.1], lambda x: x.cos().sum(-1)),
        lambda: models.GaussianBernoulliRBM(doubles(3, 2), doubles(3), doubles(2)),
    ],
)
def test_the_score_is_the_gradient_of_the_log_density(build):
    model, x = build(), doubles(5, 3).requires_grad_()
    assert_close(model.score(x), torch.autograd.grad(model.log_prob(x).sum(), x)[0])


@pytest.mark.parametrize(("dim", "kappa"), [(2, 0.5), (3, 4.0), (10, 30.0), (3, 1e4), (200, 50.0)])
def test_von_mises_fisher_agrees_with_scipy(dim, kappa):
    model = models.VonMisesFisher(doubles(dim), kappa)
    loc, x = model.loc.detach().numpy(), model.sample((3000,))
    reference = stats.vonmises_fisher(loc, kappa, seed=0)
    assert model.log_prob(x).detach() == pytest.approx(reference.logpdf(x.numpy()), abs=1e-4)
    theirs = reference.rvs(3000)
    for direction in (loc, doubles(dim).numpy()):
        assert stats.ks_2samp(x.numpy() @ direction, theirs @ direction).pvalue > RARE


@pytest.mark.parametrize("model", [models.UniformSphere(3), models.VonMisesFisher([1, 0, 0], 0)])
def test_a_coordinate_of_the_uniform_law_is_uniform(model):
    x = model.sample((3000,))
    assert stats.kstest(x[:, 1], stats.uniform(-1, 2).cdf).pvalue > RARE
    assert_close(model.log_prob(x[:1]), torch.tensor([-math.log(4 * math.pi)]))


@pytest.fixture(params=["exact", "gibbs"])
def _either_sampler(request, monkeypatch):
    monkeypatch.setattr(rbm, "_ENUMERATED_UNITS", 12 if request.param == "exact" else 0)


@pytest.mark.usefixtures("_either_sampler")
def test_the_binary_rbm_follows_its_joint_law():
    w, b, c = doubles(3, 2), doubles(3) / 2, doubles(2)
    model, x, h = models.BernoulliRBM(w, b, c, gibbs_steps=50), states((0, 1), 3), states((0, 1), 2)
    p = (x @ w @ h.T + (x @ b)[:, None] + h @ c).logsumexp(1).softmax(0)
    assert_close(model.log_prob(x).softmax(0), p)
    counts = (model.sample((8000,)) @ x.new_tensor([4, 2, 1])).long().bincount(minlength=8)
    assert stats.chisquare(counts, 8000 * p).pvalue > RARE


@pytest.mark.usefixtures("_either_sampler")
def test_the_gaussian_rbm_follows_its_joint_law():
    w, b, c, h = doubles(1, 3), doubles(1), doubles(3) / 2, states((-1, 1), 3)
    model = models.GaussianBernoulliRBM(w, b, c, gibbs_steps=50)
    x = torch.linspace(-12, 12, 24001, dtype=torch.float64)[:, None]
    p = (x @ w @ h.T / 2 + x * b + h @ c - x**2 / 2).logsumexp(1).softmax(0)
    assert_close(model.log_prob(x).softmax(0), p)
    uniform = p.cumsum(0)[torch.searchsorted(x[:, 0], model.sample((8000,))[:, 0])]
    assert stats.kstest(uniform, "uniform").pvalue > RARE


@pytest.mark.parametrize("times", [None, torch.linspace(0.3, 1, 12) ** 2])
def test_projected_brownian_paths_have_exactly_the_model_s_covariance(times):
    model = models.BrownianMotion(12)
    grid = torch.arange(1, 13) / 12 if times is None else times
    root = torch.linalg.cholesky(torch.minimum(grid[:, None], grid).double())
    image = model.project(root.T, times)
    assert_close(image.T @ image, model.eigenvalues.double().diag(), atol=1e-7, rtol=1e-5)


def test_projection_recovers_the_coefficients_of_smooth_paths():
    model = models.BrownianMotion(5)
    assert model.eigenvalues[1].item() == pytest.approx((1.5 * math.pi) ** -2)
    coefficients, times = model.sample((3,)), torch.linspace(0, 1, 501)
    assert_close(model.project(model.paths(coefficients, times)), coefficients, atol=1e-4, rtol=0)


def test_a_quadratic_potential_narrows_the_gaussian_measure():
    model = models.GaussianMeasure([1.0, 1e-4], lambda x: 1.5 * x[:, 0].square())
    for column, std in zip(model.sample((3000,)).T, (0.5, 0.01), strict=True):
        assert stats.kstest(column / std, "norm").pvalue > RARE


@pytest.mark.parametrize(
    ("model", "start", "law"),
    [
        (tg.from_energy(lambda x: (x - 500).square() / 200), [0.0, 1.0], stats.norm(500, 10)),
        (tg.from_energy(lambda x: x.square() * 5e7), [0.0], stats.norm(0, 1e-4)),
        (tg.from_log_prob(Gamma(2.0, 1.0).log_prob), [9.0, 10.0], stats.gamma(2)),
    ],
)
@pytest.mark.filterwarnings("error::torchgof.models.MixingWarning")
def test_mala_reaches_the_law_from_a_poor_start(model, start, law):
    assert stats.kstest(models.MALA(model, start).sample((3000,)), law.cdf).pvalue > RARE


def test_mala_warns_of_chains_trapped_in_their_modes():
    model = tg.from_energy(lambda x: (x.abs() - 20).square())
    with pytest.warns(models.MixingWarning, match="not mixed after 300 steps"):
        models.MALA(model, [-20.0, 20.0], max_steps=300).sample((10,))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: models.UniformSphere(1), "dim"),
        (lambda: models.VonMisesFisher([0, 0], 1), "non-zero"),
        (lambda: models.VonMisesFisher([0, 1], -1), "concentration"),
        (lambda: models.GaussianMeasure([1, 0]), "positive"),
        (lambda: models.BernoulliRBM(torch.ones(2, 3), torch.ones(3), torch.ones(2)), "visible ×"),
        (lambda: models.BrownianMotion().project(torch.ones(2, 30)), "n_modes=30"),
        (lambda: models.BrownianMotion(1).project(torch.ones(2, 2), [0, 1]), "0 at time 0"),
        (lambda: models.BrownianMotion(1).project(torch.ones(2, 2), [1, 0.5]), "increasing"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
