"""Features and keys are stored, so a change to them would hide every stored document from its copies."""

import hashlib

import numpy as np

from stream_lsh._engine.coverage.keys import document_keys
from stream_lsh._engine.keys import hash_scopes
from tests.news.model import SHINGLER
from tests.sketch.golden import MARKED_UP, TEXTS


def test_features_and_keys_are_as_recorded():
    texts = [*TEXTS, *MARKED_UP, " ".join(TEXTS[0].split()[::-1] + TEXTS * 2)]
    elements, names = SHINGLER.elements(texts), hash_scopes(["", "north"] * 3)
    features = elements.hashes.astype(np.uint32)
    arrays = (features, *document_keys(features, elements.offsets, names, names[::-1].copy()))
    assert hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:16] == "4cbde51a9801f55d"
