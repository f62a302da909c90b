import json
import math

import pyarrow as pa

from yodo_cli.views.json_text import json_text


def test_a_long_table_becomes_json_a_little_at_a_time():
    table = pa.table({"50%": ['"a", b'] * 20_000, "cd": [math.inf, 0.1] * 10_000})
    pieces = list(json_text(table))
    text = "".join(pieces)
    assert max(map(len, pieces)) < len(text) / 5
    assert json.loads(text) == [{"50%": '"a", b', "cd": cd} for cd in [None, 0.1] * 10_000]
