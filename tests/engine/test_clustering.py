"""k-means, Ward's tree and the neighbour search, against SciPy and the definitions."""

import numpy as np
import torch
from scipy.cluster import hierarchy

from torchgof.engine.clustering import Tree, _ward, k_means, nearest_centres
from torchgof.engine.neighbours import nearest_others
from torchgof.runtime.seeds import Seed


def blobs(n=400):
    mode = torch.randint(4, (n,))
    return 20 * torch.stack([mode // 2, mode % 2], 1) - 10 + torch.randn(n, 2), mode


def test_k_means_ends_at_the_means_of_far_modes():
    points, mode = blobs()
    (centres,) = k_means(points[None], torch.rand(4).tolist(), 10)
    means = torch.stack([points[mode == k].mean(0) for k in range(4)])
    torch.testing.assert_close(centres[nearest_centres(means, centres)], means)


def test_ward_s_regions_are_scipy_s():
    points = torch.randn(12, 3).double().numpy()
    _, nodes = hierarchy.to_tree(hierarchy.ward(points), rd=True)
    found = {frozenset(np.flatnonzero(each).tolist()) for each in _ward(points, np.ones(12))}
    assert found == {frozenset(node.pre_order()) for node in nodes[:-1]}


def test_each_far_mode_is_a_region_also_for_fresh_rows():
    points, mode = blobs(800)
    tree = Tree.of(points[:400], Seed(0))
    assert tree.sizes == sorted(tree.inside(points[:400]).sum(1).tolist(), reverse=True)
    for k in range(4):
        assert (tree.inside(points[400:]) == (mode[400:] == k)).all(1).any()


def test_a_row_is_not_its_own_neighbour_but_its_twin_is():
    points = torch.randn(50, 3).double().repeat(2, 1)
    distances, indices = nearest_others(points, 3)
    expected = (points[:, None] - points).norm(dim=2).fill_diagonal_(torch.inf).sort(1).values
    torch.testing.assert_close(distances, expected[:, :3])
    assert torch.equal(indices[:, 0], torch.arange(100).roll(50))
