"""The token vectors of the transformer all-MiniLM-L6-v2, which comes from the Hugging Face Hub."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import onnxruntime
from huggingface_hub import hf_hub_download
from tokenizers import Tokenizer

from .files import Matrix

MODEL = "Xenova/all-MiniLM-L6-v2"
#: So many texts at a time are grouped by their length, since those of one length need no padding.
GROUPED = 8192
BATCH = 64


def token_vectors(texts: list[str]) -> Iterator[Matrix]:
    """For each text in turn, the vectors of its tokens, the markers at both ends included."""
    model = onnxruntime.InferenceSession(hf_hub_download(MODEL, "onnx/model.onnx"))
    tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json"))
    tokenizer.no_padding()
    for first in range(0, len(texts), GROUPED):
        encoded = [text.ids for text in tokenizer.encode_batch(texts[first : first + GROUPED])]
        by_length = defaultdict(list)
        for number, ids in enumerate(encoded):
            by_length[len(ids)].append(number)
        vectors: dict[int, Matrix] = {}
        for numbers in by_length.values():
            for batch in np.array_split(numbers, -(-len(numbers) // BATCH)):
                ids = np.array([encoded[number] for number in batch], np.int64)
                inputs = {
                    "input_ids": ids,
                    "attention_mask": np.ones_like(ids),
                    "token_type_ids": np.zeros_like(ids),
                }
                vectors.update(zip(batch.tolist(), model.run(None, inputs)[0], strict=True))
        yield from (vectors[number] for number in range(len(encoded)))
