# yaml-language-server: $schema=schema.json
# One fixed mask: tuned Algorithm 2 (debiased) against common practice and the default fit (auto).
mask: fixed
q: 0.9
ell: 2
alpha: {best_of: {from: 1e-5, to: 1e-3, count: 3, scale: log}}
average: true
iterations: 2e5
tuning_trials: 20
problem_per_trial: true
figure: {x: 1-p, band: quartiles}
panels:
  - {label: the paper's problem, m: 1000, n: 200}
  - {label: tall and correlated, problem: regressions.py:tall, m: 20000, n: 20}
curves:
  - {method: [debiased, skip], p: &shares [0.95, 0.9, 0.8, 0.7, 0.6]}
  - {estimator: [mean_fill, complete_rows, auto], p: *shares}
