"""ROMI's two cores in JAGS, with the settings of Bohk-Ewald and Rau's Table 3."""

import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

CHAINS, ADAPT, ITERATIONS, THIN = 5, 200, 5000, 5

CORES = {
    "exponential": """
    model {
      for (x in 1:ages) {
        for (t in 1:years) {
          rho[t, x] ~ dnorm(exp(beta[x, 1] + beta[x, 2] * log(t)), pow(sigma, -2))
        }
        for (j in 1:2) { beta[x, j] ~ dnorm(theta[x, j], pow(omega[j], -2)) }
      }
      sigma ~ dunif(0, 1)
      for (j in 1:2) { omega[j] ~ dunif(0, 1) }
    }""",
    "linear": """
    model {
      for (x in 1:ages) {
        for (t in 1:years) { rho[t, x] ~ dnorm(beta[x, 1] + beta[x, 2] * t, pow(sigma, -2)) }
        beta[x, 1:2] ~ dmnorm(mu, tau)
      }
      tau <- inverse(Omega)
      Omega[1, 2] <- r * omega[1] * omega[2]
      Omega[2, 1] <- Omega[1, 2]
      for (j in 1:2) {
        Omega[j, j] <- pow(omega[j], 2)
        mu[j] ~ dunif(-0.1, 0.1)
        omega[j] ~ dunif(0, 1)
      }
      sigma ~ dunif(0, 1)
      r ~ dunif(-1, 1)
    }""",
}


def in_r(**values):
    """As R's `dump` writes them."""
    return "".join(
        f"{name} <- structure(c({', '.join(map(repr, np.ravel(x, 'F').tolist()))}), "
        f".Dim = c({', '.join(map(str, np.shape(x) or [1]))}))\n"
        for name, x in values.items()
    )


def sample(core, rho, seed):
    """``draws[parameter, chain, draw]`` for ``rho[year, age]``; the chains run side by side.

    The parameters start with sigma and the two deviations of the coefficients.
    """
    years, ages = rho.shape
    data, monitored = {"rho": rho, "years": years, "ages": ages}, ["sigma", "omega", "beta"]
    # From JAGS's own starting values, the paper's burn-in is too short.
    t = np.arange(1, years + 1)
    if core == "exponential":
        data["theta"] = np.polyfit(np.log(t), np.log(rho.clip(0.005)), 1)[::-1].T
        start = {"beta": data["theta"], "omega": [0.02, 0.02]}
    else:
        monitored += ["mu", "r"]
        lines = np.polyfit(t, rho, 1)[::-1].T
        start = {"beta": lines, "omega": lines.std(axis=0), "mu": lines.mean(axis=0)}
        start["r"] = np.corrcoef(lines.T)[0, 1]
    start["sigma"] = rho.std(axis=0).mean()
    script = [
        'model in "model.bug"\ndata in "data.R"\ncompile\nparameters in "start.R"\ninitialize',
        f"adapt {ADAPT}",
        *(f"monitor {name}, thin({THIN})" for name in monitored),
        f"update {ITERATIONS}",
        *(f"coda {name}, stem({name})" for name in monitored),
    ]

    def chain(number):
        generator = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {10 * seed + number}'
        files = {
            "model.bug": CORES[core],
            "data.R": in_r(**data),
            "start.R": in_r(**start) + generator,
        }
        with TemporaryDirectory() as folder:
            for name, text in (files | {"run": "\n".join(script)}).items():
                Path(folder, name).write_text(f"{text}\n")
            subprocess.run(["jags", "run"], cwd=folder, check=True, capture_output=True)
            draws = [np.loadtxt(Path(folder, f"{name}chain1.txt"), usecols=1) for name in monitored]
        return np.concatenate(draws).reshape(-1, ITERATIONS // THIN)

    with ThreadPoolExecutor(CHAINS) as pool:
        return np.stack(list(pool.map(chain, range(CHAINS))), axis=1)
