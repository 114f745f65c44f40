"""The paper's two problems, each in two kinds of noise: how to draw data, estimate, and predict the error."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

import dsp
from clients.study.mle import omniscient_mle
from dsp import regression, theory

OURS = "MT-GQMLE"
Estimators = dict[str, Callable[[np.ndarray], Any]]


@dataclass(frozen=True)
class Problem:
    """One figure. Panel (a) varies ω, (b) the SNR and (c) the number of snapshots."""

    name: str
    noise_name: str
    noise: dsp.Noise
    omega_range: tuple[float, float]
    omega_snr_db: float
    snrs_db: tuple[float, ...]
    counts_snr_db: float

    title: ClassVar[str]
    error_name: ClassVar[str]
    error_exponent: ClassVar[float]
    """The figure shows the MSE to this power."""
    snapshots: ClassVar[int]
    counts: ClassVar[tuple[int, ...]]
    timing_snr_db: ClassVar[float]

    def draw(self, snr_db: float, snapshots: int, seed: int) -> np.ndarray:
        raise NotImplementedError

    def estimators(self, snr_db: float) -> Estimators:
        """Each maps snapshots to an estimate."""
        raise NotImplementedError

    def fit(self, x: np.ndarray, omega: float | None = None) -> tuple[Any, Any, Any]:
        """The MT-GQMLE's estimate, empirical MSE and ω."""
        raise NotImplementedError

    def squared_error(self, estimate: Any) -> float:
        raise NotImplementedError

    def asymptotic_mse(self, snr_db: float, snapshots: int, omega: float) -> float:
        raise NotImplementedError

    def timed(self) -> Estimators:
        return self.estimators(self.timing_snr_db)


class Regression(Problem):
    title = "Linear regression"
    error_name = "trace of the MSE matrix"
    error_exponent = 1
    snapshots = 1000
    counts = (100, 300, 1000, 3000)
    timing_snr_db = 0

    regressors = np.exp(1j * np.outer(np.arange(10), [np.pi / 3, np.pi / 6])) / np.sqrt(20)
    truth = np.array([0.3 + 0.6j, 0.5 + 0.8j])

    def _noise_power(self, snr_db: float) -> float:
        return float(np.linalg.norm(self.regressors) ** 2 / 10 ** (snr_db / 10))

    def draw(self, snr_db: float, snapshots: int, seed: int) -> np.ndarray:
        noise = dsp.Simulator(dsp.ULA(len(self.regressors)), [], self.noise, seed=seed).read(snapshots)
        return self.regressors @ self.truth + np.sqrt(self._noise_power(snr_db)) * noise

    def estimators(self, snr_db: float) -> Estimators:
        def mle(x: np.ndarray) -> regression.Fit:
            if self.noise.shape is None:
                return regression.least_squares(x, self.regressors)
            return regression.t_mle(x, self.regressors, self.noise.shape, self._noise_power(snr_db))

        return {
            "GQMLE": lambda x: regression.least_squares(x, self.regressors).coefficients,
            OURS: lambda x: self.fit(x)[0],
            "Tukey": lambda x: regression.tukey(x, self.regressors).coefficients,
            "MLE": lambda x: mle(x).coefficients,
        }

    def fit(self, x: np.ndarray, omega: float | None = None) -> tuple[Any, Any, Any]:
        fit = regression.estimate(x, self.regressors, omega)
        assert fit.mse is not None
        return fit.coefficients, fit.mse.trace(), fit.omega

    def squared_error(self, estimate: Any) -> float:
        return float(np.linalg.norm(estimate - self.truth) ** 2)

    def asymptotic_mse(self, snr_db: float, snapshots: int, omega: float) -> float:
        return theory.regression_mse(
            self.regressors, self.noise, snapshots, omega, self._noise_power(snr_db)
        ).trace()

    def timed(self) -> Estimators:
        inverse = np.linalg.pinv(self.regressors)
        return {"GQMLE, bare NumPy (no MSE)": lambda x: inverse @ x.mean(axis=0), **super().timed()}


class Localisation(Problem):
    title = "Source localisation"
    error_name = "RMSE, degrees"
    error_exponent = 0.5
    snapshots = 5000
    counts = (300, 1000, 3000, 10_000)
    timing_snr_db = -10

    array = dsp.ULA(4)
    truth = 30.0

    def draw(self, snr_db: float, snapshots: int, seed: int) -> np.ndarray:
        return dsp.Simulator(self.array, [dsp.Emitter(self.truth, snr_db)], self.noise, seed=seed).read(
            snapshots
        )

    def estimators(self, snr_db: float) -> Estimators:
        def by(method: str) -> Callable[[np.ndarray], float]:
            return lambda x: dsp.estimate(x, self.array, method=method).aoa_deg

        names = ("GQMLE", OURS, "MT-refined", "MT-MUSIC", "SGN-MUSIC", "Tyler-MUSIC")
        return {
            **{name: by(name.lower()) for name in names},
            "MLE": lambda x: omniscient_mle(x, self.array, snr_db, self.noise),
        }

    def fit(self, x: np.ndarray, omega: float | None = None) -> tuple[Any, Any, Any]:
        result = dsp.estimate(x, self.array, omega=omega)
        return result.aoa_deg, result.mse_deg2, result.omega

    def squared_error(self, estimate: Any) -> float:
        return (estimate - self.truth) ** 2

    def asymptotic_mse(self, snr_db: float, snapshots: int, omega: float) -> float:
        return theory.angle_mse_deg2(
            self.array, dsp.Emitter(self.truth, snr_db), self.noise, snapshots, omega
        )

    def timed(self) -> Estimators:
        angles = np.linspace(-90, 90, 10_000, endpoint=False)
        steering = self.array.steering(angles)
        # With the outer products made ahead, the whole spectrum is one real matrix-vector product.
        outer = (steering[:, :, None] * steering[:, None, :].conj()).reshape(len(angles), -1)
        products = outer.astype(np.complex64).view(np.float32)

        def bare(x: np.ndarray) -> float:
            return angles[np.argmax(products @ (x.T @ x.conj()).ravel().view(np.float32))]

        return {"GQMLE, bare NumPy (10,000 angles, no MSE)": bare, **super().timed()}


PROBLEMS = (
    Regression("regression-gaussian", "Gaussian noise", dsp.Noise(), (1, 30), 0, (-20, -15, -10, -5, 0), 0),
    Regression("regression-t", "t noise", dsp.Noise("t", 0.2), (1, 30), -10, (-20, -15, -10, -5, 0), 0),
    Localisation("angle-gaussian", "Gaussian noise", dsp.Noise(), (1, 30), -5, (-20, -15, -10, -5, 0), 0),
    Localisation(
        "angle-k", "K noise", dsp.Noise("k", 0.75), (0.2, 30), -15, (-30, -25, -20, -15, -10, 0), -25
    ),
)
