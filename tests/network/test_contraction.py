import numpy as np

from pipeline.network.contraction import contract


def test_a_long_chain_with_dead_ends_becomes_one_arc_each_way():
    chain, spurs = np.arange(1000), np.arange(1001, 2001)
    tail, head = np.r_[chain, chain], np.r_[chain + 1, spurs]
    arcs = np.r_[tail, head], np.r_[head, tail], np.r_[np.ones(2000), np.full(2000, 2.0)]
    (starts, ends, miles), kept = contract(arcs, np.array([1000, 0]))
    assert kept.tolist() == [1, 0]
    assert list(zip(starts, ends, miles, strict=True)) == [(0, 1, 1000), (1, 0, 2000)]
