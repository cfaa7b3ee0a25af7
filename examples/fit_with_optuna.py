"""Let Optuna search a scenario's `[fit]` parameters, while epi makes and scores the runs.

python examples/fit_with_optuna.py nueva-esparta
"""

import sys

import optuna

import epi


def search(scenario: epi.Scenario, rounds: int = 20, width: int = 8) -> optuna.Study:
    model = epi.Study(scenario)
    optimiser = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=model.scenario["seed"]))
    space: dict[str, optuna.distributions.BaseDistribution] = {
        key: optuna.distributions.IntDistribution(low, high)
        if isinstance(low, int) and isinstance(high, int)
        else optuna.distributions.FloatDistribution(low, high)
        for key, (low, high) in model.bounds.items()
    }
    for _ in range(rounds):
        # Several at a time, so that epi can use every core.
        asked = [optimiser.ask(space) for _ in range(width)]
        scored = model.evaluate(epi.Trial(trial.number, trial.params) for trial in asked)
        for trial, run in zip(asked, scored, strict=True):
            optimiser.tell(trial, run.loss)
    return optimiser


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    best = search(epi.load(sys.argv[1]).set({"seed": 1})).best_trial
    print(f"Loss {best.value:.4f} in run {best.number}, at {best.params}")
