# yaml-language-server: $schema=schema.json
# The study `estimators` on a real table. It needs scikit-learn: pip install 'pols[sklearn]'
label: diabetes
problem: regressions.py:diabetes
m: 442
n: 10
mask: fixed
q: 0.9
ell: 2
alpha: {best_of: {from: 1e-5, to: 1e-3, count: 3, scale: log}}
average: true
iterations: 2e4
trials: 50
tuning_trials: 50
metrics: [risk]
figure: {x: 1-p, y: risk, band: quartiles}
curves:
  - {method: [debiased, skip], p: &shares [0.95, 0.9, 0.8, 0.7]}
  - {estimator: [mean_fill, complete_rows, auto], p: *shares}
