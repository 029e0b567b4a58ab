import pytest
import torch
from torch.nn.functional import binary_cross_entropy

import torchgof as tg


def test_the_losses_are_cross_entropies_and_reach_their_own_networks():
    gan = tg.models.GAN((2, 3), latent_dim=4, hidden_dim=5)
    real, generated = torch.rand(7, 2, 3), gan.rsample((9,))

    def entropy(x, label):
        chance = gan.discriminator(2 * x.flatten(1) - 1).sigmoid()
        return binary_cross_entropy(chance, torch.full_like(chance, label))

    losses = gan.discriminator_loss(real, generated), gan.generator_loss(generated)
    expected = entropy(real, 1) + entropy(generated, 0), entropy(generated, 1)
    torch.testing.assert_close(losses, expected)
    losses[0].backward()
    assert all(weight.grad is None for weight in gan.generator.parameters())
    losses[1].backward()
    assert all(weight.grad.any() for weight in gan.generator.parameters())


@pytest.mark.parametrize("shape", [(), (4,), (4, 5)])
def test_sampling_has_a_distributions_shapes_and_leaves_batch_norm_alone(shape):
    gan = tg.models.GAN((2, 3)).double()
    before = {name: value.clone() for name, value in gan.state_dict().items()}
    sample = gan.sample(shape)
    assert (sample.shape, sample.dtype) == ((*shape, 2, 3), torch.float64)
    assert not sample.requires_grad
    assert all(module.training for module in gan.modules())
    torch.testing.assert_close(gan.state_dict(), before, rtol=0, atol=0)
