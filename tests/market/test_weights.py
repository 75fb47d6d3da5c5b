import zlib
from pathlib import Path

from pipeline.market.choice.sums import weights


def test_cached_kernels_cannot_outlive_the_functions_that_they_inline():
    source = Path(weights.__file__)
    checksum = f"{zlib.crc32(source.read_text().encode()):08x}"
    texts = {path: path.read_text() for path in source.parents[3].rglob("*.py")}
    users = {
        path: text for path, text in texts.items() if "@kernel" in text and "sums.weights" in text
    }
    assert len(users) >= 2
    assert [path for path, text in users.items() if checksum not in text] == [], f"Quote {checksum}"
