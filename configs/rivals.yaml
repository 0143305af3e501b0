# yaml-language-server: $schema=schema.json
# Algorithm 2 against `skip` and two rules from rules.py. Running this config runs that file.
m: 1000
n: 200
ell: 2
p: 0.9
q: 0.7
alpha: 1e-4
iterations: 2e5
panels:
  mask: [fresh, fixed]
curves:
  - {label: Algorithm 2, method: debiased}
  - {method: skip}
  - {method: rules.py:momentum, params: {beta: 0.9}}
  - {method: rules.py:zero_fill}
