# yaml-language-server: $schema=schema.json
# Are the estimators impractical? Error against seconds, with ten passes for Algorithm 2.
problem: regressions.py:tall
n: 20
mask: fixed
p: 0.9
q: 0.9
ell: 2
alpha: {best_of: {from: 1e-5, to: 1e-3, count: 3, scale: log}}
average: true
trials: 5
spacing: log
figure: {x: seconds, log_x: true, band: none, xlim: [1e-4, 10]}
panels:
  - {label: "10,000 rows", m: 1e4, iterations: 5e4}
  - {label: "100,000 rows", m: 1e5, iterations: 5e5}
  - {label: "1,000,000 rows", m: 1e6, iterations: 5e6}
curves:
  - {label: Algorithm 2}
  - {estimator: [mean_fill, complete_rows, debiased, auto]}
