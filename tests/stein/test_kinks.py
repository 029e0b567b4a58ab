"""Scores that jump are found, and what cannot work with them says so."""

import pytest
import torch
from torch import distributions as D
from torch import nn

import torchgof as tg
from torchgof.stein.kinks import has_kinks


class Laplace(tg.models.ExponentialFamily):
    def __init__(self):
        super().__init__(1, theta=[1.0])

    def sufficient_statistic(self, x):
        return -x.abs()

    def sample(self, shape):
        return D.Laplace(0.0, 1 / self.theta.detach()).sample(shape)


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (D.Laplace(3.0, 1e-3), True),
        (D.Laplace(torch.zeros(2, 3), 1.0), True),
        (D.TransformedDistribution(D.Laplace(0.0, 1.0), D.ExpTransform()), True),
        (D.Normal(1e4, 1.0), False),
        (D.Cauchy(0.0, 1e-6), False),
        (
            D.MixtureSameFamily(
                D.Categorical(torch.ones(2)), D.Normal(torch.tensor([0, 300.0]), 1)
            ),
            False,
        ),
        (D.Gamma(0.3, 1.0), False),
        (D.Dirichlet(torch.ones(3)), False),
    ],
)
def test_laws(law, expected):
    assert has_kinks(law, law.sample((100,))) is expected


@pytest.mark.parametrize(("activation", "expected"), [(nn.ReLU, True), (nn.SiLU, False)])
def test_networks(activation, expected):
    net = nn.Sequential(nn.Linear(2, 32), activation(), nn.Linear(32, 1))
    assert has_kinks(tg.from_energy(net), torch.randn(100, 2)) is expected


def test_what_needs_a_smooth_score_says_so():
    x = Laplace().sample((100,))
    with pytest.raises(ValueError, match=r"orthogonal.*Laplace jumps"):
        tg.CompositeKSDTest(bootstrap="orthogonal")(x, Laplace())
    with pytest.warns(UserWarning, match="smooth score") as caught:
        tg.Trainer("score_matching").fit(Laplace(), x)
    assert caught[0].filename == __file__


def test_the_parametric_bootstrap_serves_a_family_with_a_kink():
    test, samples = tg.CompositeKSDTest(n_resamples=19), Laplace().sample((20, 60))
    results = [test(x, Laplace(), seed=i) for i, x in enumerate(samples)]
    assert not any(result.n_failed for result in results)
    assert sum(result.reject for result in results) <= 5  # a chance of 0.0003 at the level 0.05


def test_a_kink_that_only_the_fit_shows_is_warned_of():
    class Elastic(tg.models.ExponentialFamily):
        def sufficient_statistic(self, x):
            return torch.cat([-x.abs(), -x.square()], -1)

    with pytest.warns(UserWarning, match="smooth score"):
        tg.Trainer("score_matching").fit(Elastic(1, [0.0, 1.0]), Laplace().sample((500,)))
