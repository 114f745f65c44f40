"""Fit a model of your own: the frequency and decay of an echo, from sweeps of which a tenth are jammed.

A sweep of 16 samples is x = exp((j·2π·f − d)·t) + noise. Weights that fall with ‖x‖² shrink the mean by a
factor that we do not know, so that gain is a parameter too, as is the weighted noise power.
"""

import numpy as np

import dsp

TIME = np.arange(16)
FREQUENCY, DECAY = 0.11, 0.08


def echo(frequency, decay):
    return np.exp((2j * np.pi * frequency - decay) * TIME)


def model(theta):
    frequency, decay, gain, log_power = theta
    return gain * echo(frequency, decay), np.exp(log_power) * np.eye(len(TIME))


def sweeps(count, seed):
    rng = np.random.default_rng(seed)
    level = np.where(rng.random((count, 1)) < 0.1, 15.0, 0.5)
    return echo(FREQUENCY, DECAY) + level * (rng.standard_normal((count, len(TIME), 2)) @ [1, 1j])


def main():
    x, start = sweeps(2000, seed=1), [0.1, 0.05, 1, 0]
    plain = dsp.general.estimate(x, dsp.general.gaussian(np.inf), model, start)
    robust = dsp.general.choose(
        x, lambda omega: (dsp.general.gaussian(omega), model), np.geomspace(1, 100, 9), start, interest=[0, 1]
    )
    print(f"{'truth':<14} f = {FREQUENCY:.5f}            d = {DECAY:.4f}")
    for name, fit in (("plain", plain), (f"MT, omega {robust.parameter:.0f}", robust)):
        std = np.sqrt(fit.mse.diagonal())
        print(f"{name:<14} f = {fit.theta[0]:.5f} ± {std[0]:.5f}  d = {fit.theta[1]:.4f} ± {std[1]:.4f}")


if __name__ == "__main__":
    main()
