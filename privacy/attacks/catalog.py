"""All built-in reconstructions."""

from dataclasses import replace

from . import couplings, matrices, normals, objectives, sweeping
from .reconstruction import Reconstruction


def _on_shared_variables(each: Reconstruction) -> Reconstruction:
    """With private variables or couplings the sums have another meaning."""
    return replace(each, applies=lambda view: not view.public.is_partitioned and each.applies(view))


BUILT_IN = (
    *(
        _on_shared_variables(each)
        for module in (objectives, matrices, normals, sweeping)
        for each in module.RECONSTRUCTIONS
    ),
    *couplings.RECONSTRUCTIONS,
)
