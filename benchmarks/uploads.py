"""Large uploads to this checkout against another release, which take turns on two live services.

make bench ARGS="uploads PATH/TO/THE/OTHER/bin/evi"
"""

import io
import sys

import numpy as np
import polars as pl

from benchmarks.support.measuring import covertype, in_turn, live, require_data, seconds, show

ROWS = 500_000


def with_text():
    """Levels, gaps, dates, amounts and an identifier, as in a firm's export."""
    rng = np.random.default_rng(0)
    return pl.DataFrame(
        {
            "customer": [f"C{i:07}" for i in range(ROWS)],
            "joined": (np.datetime64("2015-01-01") + rng.integers(0, 3000, ROWS)).astype(str),
            "city": rng.choice([f"Town {i}" for i in range(300)], ROWS),
            "plan": rng.choice(["basic", "plus", "team", "NA"], ROWS),
            "spent": [f"${each}" for each in rng.integers(1, 900, ROWS)],
            "age": rng.choice([*map(str, range(18, 90)), "NA"], ROWS),
            **{f"x{i}": rng.normal(size=ROWS).round(4) for i in range(6)},
            "left": rng.choice(["yes", "no"], ROWS),
        }
    )


def main():
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    require_data()
    frame, parquet = with_text(), io.BytesIO()
    frame.write_parquet(parquet)
    files = {
        "Covertype stand-in, CSV": covertype(),
        "Text, dates and gaps, CSV": frame.write_csv().encode(),
        "The same, Parquet": parquet.getvalue(),
    }
    rows = []
    with live(workers=1) as ours, live(workers=1, command=sys.argv[1]) as other:
        for name, content in files.items():
            uploads = [
                lambda api=service.api, body=content: api.delete(f"/v1/datasets/{api.upload(body)}")
                for service in (ours, other)
            ]
            now, before = in_turn(*uploads, rounds=7)
            rows.append(
                [name, f"{len(content) / 1e6:.0f} MB", seconds(now), seconds(before), f"{now / before:.2f}"]
            )
    show("Uploads.", ["File", "Size", "This checkout", "The other", "Ratio"], rows)


if __name__ == "__main__":
    main()
