"""The paper's explicit kernel baselines, which differ only in their velocity."""
