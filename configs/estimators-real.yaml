# yaml-language-server: $schema=schema.json
# The study `estimators` on two real tables. It needs scikit-learn: pip install 'pols[sklearn]'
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
panels:
  - {label: diabetes, problem: regressions.py:diabetes, m: 442, n: 10}
  - {label: wine, problem: regressions.py:wine, m: 178, n: 12}
curves:
  - {method: [debiased, skip], p: &shares [0.95, 0.9, 0.8, 0.7, 0.6]}
  - {estimator: [mean_fill, complete_rows, auto], p: *shares}
