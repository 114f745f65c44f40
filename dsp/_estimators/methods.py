"""The table of methods. Each starts from the MT-GQMLE, which also detects and counts the sources."""

from typing import NamedTuple


class Method(NamedTuple):
    has_width: bool
    """Whether the user may fix ω."""
    weighted: bool = True
    """If not, ω is ∞."""
    has_mse: bool = True
    last_step: str | None = None
    """A function from (sweep, solution, options) to a better solution. A name keeps numba from loading."""


TABLE = {
    "mt-gqmle": Method(has_width=True),
    "gqmle": Method(has_width=False, weighted=False),
    "mt-refined": Method(has_width=True, last_step="dsp._estimators.refined:refine"),
    "mt-music": Method(has_width=True, has_mse=False, last_step="dsp._estimators.music:mt_music"),
    "sgn-music": Method(has_width=False, has_mse=False, last_step="dsp._estimators.music:sign_music"),
    "tyler-music": Method(has_width=False, has_mse=False, last_step="dsp._estimators.music:tyler_music"),
    "music": Method(has_width=False, has_mse=False, last_step="dsp._estimators.music:plain_music"),
    "capon": Method(has_width=False, has_mse=False, last_step="dsp._estimators.music:capon"),
}
