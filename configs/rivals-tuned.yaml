# yaml-language-server: $schema=schema.json
# The methods of `rivals`, each at its best step size, on random problems. `pols table` ranks them.
m: 250
n: 50
ell: 2
p: 0.9
q: 0.7
alpha: {best_of: {from: 1e-5, to: 1e-2, count: 7, scale: log}}
iterations: 1e4
trials: 30
problem_per_trial: true
figure: {band: ci}
panels:
  - {label: fresh masks, mask: fresh}
  - {label: one fixed mask, mask: fixed}
  - {label: correlated columns, mask: fresh, problem: problems.py:correlated}
curves:
  - {label: Algorithm 2, method: debiased}
  - {method: skip}
  - {label: momentum, method: rules.py:momentum, params: {beta: 0.9}}
  - {method: rules.py:zero_fill}
