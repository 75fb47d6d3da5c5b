import os

import numpy as np

from pipeline import memo as module
from pipeline.memo import Memo


def test_a_result_is_kept_under_exactly_its_inputs(tmp_path):
    memo, values = Memo(tmp_path / "kept"), np.arange(4.0)
    alike = [(values,), (values.reshape(2, 2),), (values.view(int),), ([values],), ("a", "b")]
    alike += [("ab",), (["a"], "b"), (None,), ("None",)]
    for number, inputs in enumerate(alike):
        memo.recall(lambda number=number: np.array(number), *inputs)
    assert [memo.recall(None, *inputs) for inputs in alike] == list(range(len(alike)))
    assert memo.of("other").recall(lambda: np.array(-1), values) == -1
    assert Memo(memo.folder, forced=True).recall(lambda: np.array(-2), values) == -2


def test_a_damaged_file_or_a_folder_that_cannot_be_made_only_costs_time(tmp_path):
    memo = Memo(tmp_path)
    memo.recall(lambda: np.full(100, 1.0))
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes().replace(np.float64(1).tobytes(), bytes(8), 1))
    assert memo.recall(lambda: np.full(100, 2.0)).tolist() == [2.0] * 100
    assert Memo(path / "below a file").recall(lambda: np.array(3.0)) == 3


def test_what_has_been_unused_longest_goes_first(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "MOST_BYTES", 2 * module.LEAST_BYTES)
    memo = Memo(tmp_path)
    for name in "abc":
        memo.recall(lambda: np.array(1.0), name)
    for path in tmp_path.iterdir():
        os.utime(path, (0, 0))
    for name in "ac":
        memo.recall(None, name)
    memo.prune()
    assert [memo.recall(lambda: np.array(2.0), name) for name in "abc"] == [1, 2, 1]
