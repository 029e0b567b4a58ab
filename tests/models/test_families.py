import math

import pytest
import torch
from scipy import stats
from torch.testing import assert_close

from torchgof.models import ConditionalGaussian, KernelExpFamily, Normal

RARE = 1e-3


def assert_follows(samples, grid, masses):
    uniform = masses.cumsum(0)[torch.searchsorted(grid, samples.contiguous())]
    assert stats.kstest(uniform.detach(), "uniform").pvalue > RARE


@pytest.mark.parametrize("covariance", ["identity", "diagonal", "full"])
def test_normal_agrees_with_torch(covariance):
    model = Normal(3, covariance=covariance).double()
    for weight in model.parameters():
        weight.data.normal_()
    law = torch.distributions.MultivariateNormal(model.loc, model.covariance_matrix)
    x = model.sample((3000,))
    assert_close(model.log_prob(x), law.log_prob(x))
    assert_close(model.scale, law.stddev)
    squares = 2 * (law.log_prob(model.loc) - law.log_prob(x))
    assert stats.kstest(squares.detach(), stats.chi2(3).cdf).pvalue > RARE


def test_the_kernel_exponential_family_follows_its_formula():
    model = KernelExpFamily(4, lengthscale=1.2, reference_std=2.0).double()
    model.theta.data = torch.tensor([1.0, 3.0, -2.0, 4.0], dtype=torch.float64)
    x = torch.linspace(-20, 20, 40001, dtype=torch.float64)
    exponent = -(x**2) / 8
    for j, theta in enumerate(model.theta, 1):
        exponent += (
            theta * (2**0.5 * x / 1.2) ** j * (-(x**2) / 1.44).exp() / math.factorial(j) ** 0.5
        )
    assert_close(model.log_prob(x), exponent.log_softmax(0) + math.log(1000), atol=1e-5, rtol=0)
    assert_follows(model.sample((5000,))[:, 0], x, exponent.softmax(0))


def test_the_conditional_gaussian_follows_its_formula():
    model = ConditionalGaussian(2, [(0, 1)], theta=[-0.3], gibbs_steps=100).double()
    line = torch.linspace(-5, 9, 1401, dtype=torch.float64)
    a, b = line[:, None], line[None]
    exponent = 2 * model.theta * a**2 * b**2 - (a**2 + b**2) / 2 + 2 * (a + b)
    assert_close(model.log_prob(torch.cartesian_prod(line, line)), exponent.flatten())
    masses = exponent.flatten().softmax(0).view_as(exponent).sum(0)
    assert_follows(model.sample((3000,))[:, 0], line, masses)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Normal(covariance="sparse"), "covariance"),
        (lambda: ConditionalGaussian(2, [(0, 2)]), "nodes 0 to 1"),
        (lambda: ConditionalGaussian(2, [(1, 1)]), "two of the nodes"),
        (lambda: ConditionalGaussian(2, [(0, 1), (1, 0)]), "twice"),
        (lambda: ConditionalGaussian(2, [(0, 1)], theta=[1.0]).sample((1,)), "at most 0"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
