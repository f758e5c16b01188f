"""PyTorch's tensors as input. The library is too large for the package's test extra."""

import pytest

import dblsh

torch = pytest.importorskip("torch")

ROWS = [[1.0, 2.0], [3.0, 4.0], [5.0, 6.5]]


def test_tensors_of_every_float_type_are_read_with_or_without_gradients(points):
    for dtype in (torch.float64, torch.float32, torch.float16, torch.bfloat16):
        tensor = torch.tensor(ROWS, dtype=dtype, requires_grad=True)
        for vectors in (tensor, list(tensor), tensor.T.contiguous().T):
            points.delete(filter={})
            points.upsert(torch.arange(3), vectors)
            assert points.get(range(3)).vectors.tolist() == ROWS
        assert points.search(tensor[1], k=1).ids.tolist() == [1]


def test_a_sparse_tensor_is_refused(points):
    with pytest.raises(dblsh.InvalidArgumentError, match="no plain array"):
        points.upsert(range(3), torch.tensor(ROWS).to_sparse())
