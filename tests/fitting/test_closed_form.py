import pytest
import torch
from torch.autograd.functional import jacobian
from torch.testing import assert_close

import torchgof as tg
from tests.fitting.families import Gamma
from torchgof import kernels as K
from torchgof.models import ConditionalGaussian, KernelExpFamily, Normal


def correlated(n=60):
    return 1 + torch.randn(n, 2, dtype=torch.float64) @ torch.tensor([[1, 0.5], [0, 0.8]]).double()


def slopes(loss, model):
    return torch.cat([g.flatten() for g in torch.autograd.grad(loss, list(model.parameters()))])


@pytest.mark.parametrize(
    "kernel",
    [
        K.Gaussian(),
        K.Sum([K.IMQ(), K.Matern(2.0)]),
        K.Tilted(K.IMQ(2.0)),
        K.IMQ(scale=[1.0, 2.0]),
        K.Sum([K.Linear(), K.Gaussian()]),
    ],
)
@pytest.mark.parametrize("covariance", ["identity", "diagonal", "full"])
def test_minimum_ksd_is_where_the_gradient_of_ksd_vanishes(kernel, covariance):
    x = correlated()
    fit = tg.Trainer(kernel=kernel).fit(Normal(2, covariance=covariance), x)
    loss = tg.ksd(x, fit.model, kernel, unbiased=False)
    assert fit.history == pytest.approx([loss.item()])
    assert slopes(loss, fit.model).abs().max() < 1e-9


@pytest.mark.parametrize("objective", ["mle", "score_matching"])
@pytest.mark.parametrize(("offset", "unit"), [(0, 1), (1e4, 1), (0, 1e-6), (0, 1e6)])
def test_a_normal_fit_has_the_sample_s_moments(objective, offset, unit):
    x = offset + unit * correlated()
    model = tg.Trainer(objective).fit(Normal(2, covariance="full"), x).model
    assert_close(model.loc / unit, x.mean(0) / unit)
    assert_close(model.covariance_matrix / unit**2, x.T.cov(correction=0) / unit**2)


@pytest.mark.parametrize(("offset", "unit"), [(1e4, 1), (0, 1e-6), (0, 1e6)])
def test_minimum_ksd_ignores_the_offset_and_the_unit(offset, unit):
    x = correlated()
    plain, moved = (tg.Trainer().fit(Normal(2), data).model for data in (x, offset + unit * x))
    assert_close((moved.loc - offset) / unit, plain.loc, rtol=1e-6, atol=0)
    assert_close(moved.scale / unit, plain.scale, rtol=1e-6, atol=0)


@pytest.mark.parametrize("objective", ["ksd", "score_matching"])
@pytest.mark.parametrize(
    ("family", "ridge"),
    [(Normal, None), (Normal, 0.1), (lambda: KernelExpFamily(3), None), (Gamma, 0)],
)
def test_gradient_descent_reaches_the_same_optimum(objective, family, ridge):
    x = torch.distributions.Gamma(4.0, 4.0).sample((60,)).double()

    def lbfgs(parameters):
        return torch.optim.LBFGS(parameters, line_search_fn="strong_wolfe", tolerance_change=1e-14)

    solved = tg.Trainer(objective, ridge=ridge).fit(family(), x)
    descended = tg.Trainer(objective, ridge=ridge, optimizer=lbfgs, steps=4).fit(family(), x)
    assert descended.history[-1] == pytest.approx(solved.history[0], abs=1e-9)
    assert_close(descended.model.natural(), solved.model.natural(), rtol=1e-3, atol=1e-3)


def test_a_constrained_family_recovers_its_parameters():
    x = torch.distributions.Gamma(3.0, 2.0).sample((3000,))
    # Four standard errors of an estimator half as efficient as maximum likelihood.
    assert tg.Trainer().fit(Gamma(), x).model.theta.tolist() == pytest.approx([2, 2], abs=0.42)


@pytest.mark.parametrize("seed", range(3))
def test_interactions_stop_at_zero_and_satisfy_the_optimality_conditions(seed):
    torch.manual_seed(seed)
    edges = [(i, j) for i in range(4) for j in range(i)]
    x = ConditionalGaussian(4, edges[:1], theta=[-1.0], gibbs_steps=20).sample((80,)).double()
    model = tg.Trainer().fit(ConditionalGaussian(4, edges), x).model
    slope, bound = slopes(tg.ksd(x, model, unbiased=False), model), model.theta == 0
    assert bound.any()
    assert (model.theta <= 0).all()
    assert (slope[bound] < 0).all()
    assert slope[~bound].abs().max() < 1e-8


def test_a_solution_outside_the_family_is_refused_and_changes_nothing():
    class Steep(Gamma):
        def contains(self, theta):
            return theta[:, 1] > 100

    for model, x, objective in ((Steep(), torch.rand(30), "ksd"), (Normal(), torch.ones(9), "mle")):
        before = model.natural().clone()
        with pytest.raises(tg.FitError, match="outside"):
            tg.Trainer(objective).fit(model, x)
        assert torch.equal(model.natural(), before)


@pytest.mark.parametrize(
    "build",
    [
        lambda: Normal(2),
        lambda: Normal(2, covariance="full"),
        lambda: Normal(2, covariance="identity"),
        lambda: ConditionalGaussian(2, [(0, 1)]),
    ],
)
def test_score_density_and_sufficient_statistic_agree(build):
    model, x = build().double(), correlated(5)
    for weight in model.parameters():
        weight.data.normal_()

    def exponent(x):
        return model.sufficient_statistic(x) @ model.natural() + model.log_base_measure(x)

    for log_density in (model.log_prob, exponent):
        assert_close(model.score(x), jacobian(log_density, x).sum(0))
